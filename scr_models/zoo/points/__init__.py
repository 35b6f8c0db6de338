"""Locations that were observed directly."""
