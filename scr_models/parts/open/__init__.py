"""From the public part of an open population, and its surveys, to a specification."""
