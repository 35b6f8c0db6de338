"""Surfaces, regions and plots."""
