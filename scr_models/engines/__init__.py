"""The ways to sum over what is unknown of the animals, or to sample it."""
