"""The models. Each folder holds one kind of survey's families."""
