"""Populations in which some animals, or all, cannot be told apart."""
