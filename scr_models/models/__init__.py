"""Model factories, formulas and priors."""
