"""The default `propagate`, and imaginary time without a bias."""
