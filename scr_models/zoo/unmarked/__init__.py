"""Spatial counts of unmarked animals."""
