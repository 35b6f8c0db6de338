"""Open populations: survival, recruitment and movement between sessions."""
