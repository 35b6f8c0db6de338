"""One population, and several surveys that observe it."""
