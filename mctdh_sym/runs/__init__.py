"""Carrying out jobs and single stages: recording, checkpoints, signals."""

import shlex

CHECKPOINT_SECONDS = 300.0


def resume_advice(path: object) -> str:
    """How to go on with a run, as a command that can be pasted into a shell."""
    return f"`mctdh-sym resume {shlex.quote(str(path))}` goes on"
