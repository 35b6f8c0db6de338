"""The open models, which are not yet made of parts."""
