"""Limits on a job, each far above what a calculation needs. docs/job-file.md lists them."""

JOB_BYTES = 1_000_000
TABLE_BYTES = 64_000_000
INTEGRAL_BYTES = 1_000_000_000
NESTING = 16
PARAMETERS = 1000
SPECIES = 16
INTERACTIONS = 256
OBSERVABLES = 256
STAGES = 1000
NAME_LENGTH = 64
