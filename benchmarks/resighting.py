"""How often the intervals of `mle` cover the truth in mark-resight: python -m benchmarks.resighting [REPLICATES]"""

import sys
import warnings
from functools import partial

import pandas as pd

import scr_models as scr
from benchmarks.shared import grid, show
from scr_models.studies.jobs import run_jobs

CAMERAS = grid(6, 100)
SPACE = scr.StateSpace.from_buffer(CAMERAS, 220, spacing=40)
TRUTH = {"E_N": 90, "lam0": 0.3, "sigma": 60}
DESIGNS = {
    "a known number": ({}, {"marked": 20}),
    "the marking": ({"lam0_marking": 0.3}, {"marking_traps": CAMERAS[::2]}),
    "natural marks": ({"marked_share": 0.4, "p_identified": 0.8}, {"marked": "natural"}),
    "presence of the unmarked": ({}, {"marked": 20, "detector": "presence"}),
}


def covered(design: str, seed: int) -> pd.Series:
    further, options = DESIGNS[design]
    with warnings.catch_warnings(action="ignore"):
        survey = scr.simulate_mark_resight(CAMERAS, SPACE, TRUTH | further, occasions=5, seed=seed, **options)
        model = scr.mark_resight(*survey[:2], SPACE, marking=survey.marking, marked=options.get("marked"))
        table = scr.mle(model).table.loc[list(TRUTH)]
    truth = pd.Series(TRUTH)
    bias = {"bias of E_N": table.loc["E_N", "estimate"] / TRUTH["E_N"] - 1}
    return pd.Series(truth.between(table["lower"], table["upper"]).to_dict() | bias, dtype=float)


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 200)
    jobs = {(design, seed): partial(covered, design, seed) for design in DESIGNS for seed in seeds}
    rows = pd.DataFrame({key: outcome.value for key, outcome in run_jobs(jobs, None) if not outcome.error}).T
    show({design: own.mean().to_dict() | {"replicates": len(own)} for design, own in rows.groupby(level=0)})
