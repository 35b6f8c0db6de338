"""Simulators and simulation studies."""
