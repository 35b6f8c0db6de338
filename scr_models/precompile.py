"""What a helper of `compiled.helpers` runs: it compiles the routines of some purposes, in that order."""

import gc
import os
import sys


def main() -> None:
    gc.disable()  # it lives for some seconds only
    # Each of these registers its routines, and none imports PyMC.
    import scr_models.engines.augmented.moves
    import scr_models.engines.pairings.pairing
    import scr_models.likelihood.kernel.moments
    import scr_models.planning.annealing
    import scr_models.samplers.chain
    import scr_models.sampling.instructions  # noqa: F401
    from scr_models.compiled import helpers, routines

    sys.modules.setdefault("scipy.linalg", None)  # type: ignore[arg-type]  # or numba imports it, for nothing
    folder, *purposes = sys.argv[1:]
    for purpose in purposes:
        for name, entry in routines.waiting_for([purpose]).items():
            if helpers.claim(name, folder):
                entry.load()
                helpers.finish(name, folder)
    os._exit(0)
