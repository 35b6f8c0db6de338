"""Surveys whose records are of all the animals together."""
