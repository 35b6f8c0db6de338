"""The one likelihood: a readable reference, a compiled kernel and its PyTensor Op."""
