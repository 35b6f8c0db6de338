"""The public parts of a model, and how they are put together."""
