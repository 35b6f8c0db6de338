"""The factories and their simulators."""
