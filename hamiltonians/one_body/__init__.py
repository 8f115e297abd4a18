"""One-body operators."""
