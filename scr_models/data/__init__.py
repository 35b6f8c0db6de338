"""Survey containers, and the checks that they pass when made."""
