"""A pause in the collection of garbage, for work that makes many objects and drops few."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

MANY_MODULES = 500  # as pandas or PyMC brings in, at the start of an analysis


@contextmanager
def uncollected() -> Iterator[None]:
    """To import PyMC, or to compile, would otherwise spend a fifth of its time looking through them."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@contextmanager
def importing() -> Iterator[None]:
    """What a large import makes lives as long as the process, so the collector need never look at it.

    That saves a sixth of a second in each full collection, and half a second when Python exits.
    """
    before = len(sys.modules)
    with uncollected():
        yield
        if len(sys.modules) - before > MANY_MODULES:
            gc.freeze()
