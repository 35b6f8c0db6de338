"""How many animals there are, and where."""
