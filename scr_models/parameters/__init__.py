"""Parameters and their priors, and the distributions of individual covariates."""
