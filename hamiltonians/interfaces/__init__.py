"""All that the solvers know of a system: its basis, its one-body operators and its pair operators."""
