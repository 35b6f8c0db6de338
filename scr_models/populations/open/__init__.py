"""An open population: survival, recruitment and movement between sessions."""
