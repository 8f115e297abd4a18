"""Time dependence: laser fields, pulses, and functions of time resolved to round-off."""
