"""Fitting, comparing, checking and storing."""
