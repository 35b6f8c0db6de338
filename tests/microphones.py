"""The manual's own kind of survey, as the manual has it."""

import re
from pathlib import Path

import numpy as np

import scr_models as scr

PAGE = (Path(__file__).parents[1] / "docs/architecture.md").read_text("utf-8")
TRUTH = {"rate_calls": 3, "reach_calls": 60}
_names = {"scr": scr, "np": np, "__name__": __name__}
exec(re.search(r"from dataclasses import.*?(?=\nexample = )", PAGE, re.DOTALL)[0], _names)
Calls = _names["Calls"]


def silent(microphones):
    return Calls(microphones, (), np.zeros((0, len(microphones))), np.zeros(0))
