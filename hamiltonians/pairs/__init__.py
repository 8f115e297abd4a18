"""Pair operators."""
