"""The engine of anonymous animals, which keeps a centre for each animal that there may be."""
