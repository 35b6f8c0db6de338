"""A model as a value: one population and some surveys, and how that becomes a `pm.Model`."""
