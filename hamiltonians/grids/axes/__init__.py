"""The kinds of axis. A new one is a file here, and a line in `kinds`."""
