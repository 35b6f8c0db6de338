"""Samplers and optimisers of any log density. They know no animal."""
