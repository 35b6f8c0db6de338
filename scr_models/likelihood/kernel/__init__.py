"""The compiled kernel. Its routines work on raw pointers; `docs/kernel.md` walks through one gradient."""
