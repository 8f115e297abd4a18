"""Carrying out jobs and single stages: recording, checkpoints, signals."""

CHECKPOINT_SECONDS = 300.0
