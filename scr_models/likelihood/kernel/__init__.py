"""The compiled kernel. Its functions work on raw pointers, so only `native` may call them."""
