"""Results: what a run has produced, in memory and in a file that survives a crash."""
