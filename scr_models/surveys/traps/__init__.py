"""Captures at traps, and searches of plots or lines."""
