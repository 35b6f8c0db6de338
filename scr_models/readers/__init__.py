"""From tidy tables to the survey containers."""
