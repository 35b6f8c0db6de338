"""From a model to draws or to a maximum."""
