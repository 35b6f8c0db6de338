"""Spatial capture-recapture in which some detections are of uncertain identity."""
