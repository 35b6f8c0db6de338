"""State-spaces, and distances across them."""
