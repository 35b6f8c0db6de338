"""Capture-recapture without locations."""
