"""What is read from a fit: summaries, checks, fit tests and comparisons."""
