"""What the p-values of the fit tests say, in words."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from scr_models.errors import listing
from scr_models.results.display import as_console_text, as_html

POOR_FIT = 0.05  # a p-value
SUGGESTS = {
    "animal_by_trap": "another detection function, or a response to the trap, bk",
    "animal_totals": "animals that differ; try a covariate such as sex, or h2",
    "capture_frequencies": "animals that differ; try mh, or a covariate",
    "trap_totals": "traps that differ; try their covariates, or (1 | trap)",
    "trap_by_occasion": "counts that vary more than a Poisson's",
    "occasion_totals": "detection that changes with time or after a capture; try t or b",
    "session_totals": "density or detection that differs by session",
    "clustering": "density that varies; try a formula of D",
    "covariate": "another distribution of that covariate",
    "sessions_between_recaptures": "temporary emigration, or a response to capture",
    "sessions_caught": "transients, or animals that differ",
    "transience": "transients, or young that die more; try transients=True or phi ~ newly_marked",
    "trap_response": "a response to capture; try p ~ caught_last",
    "moves": "states that change in another way",
    "pairs_of_moves": "animals that remember where they were",
    "recovery_totals": "survival or recovery that varies with time",
    "sessions_until_recovery": "survival or recovery that varies with age",
    "distances": "another detection function",
    "fix_distances": "another shape of home range",
    "observers": "another formula of p0",
    "visit_counts": "availability that varies between visits",
    "transect_totals": "density that varies more than the model allows",
    "surveys_in_common": "IDs that were not matched",
    "burst_sizes": "bursts of photographs; try counts='negative_binomial'",
    "flank_totals": "animals that differ, or sides that do",
    "flank_frequencies": "animals that differ, or sides that do",
    "traps_visited": "animals that differ, or another detection function",
}


def failing(tests: pd.Series) -> pd.Series:
    """A sound model should fail any of its tests only once in twenty surveys."""
    return tests[tests < POOR_FIT / max(len(tests), 1)]


def suggestions(tests: pd.Series) -> list[str]:
    """A test's name may also hold that of its survey or its population."""
    kinds = {name: max((kind for kind in SUGGESTS if kind in str(name)), key=len, default="") for name in tests.index}
    return [f"The test {name} suggests {SUGGESTS[kind]}." for name, kind in kinds.items() if kind]


class PValues(pd.Series):
    """A Series that prints each test's verdict. Whatever is made from it is plain."""

    @property
    def _constructor(self) -> Callable[..., Any]:
        return pd.Series

    def _worded(self) -> tuple[pd.DataFrame, list[str]]:
        failed = failing(self)
        doubtful = self[self < POOR_FIT]
        verdicts = dict.fromkeys(doubtful.index, "doubtful") | dict.fromkeys(failed.index, "fails")
        table = self.map("{:.3f}".format).to_frame("p_value")
        table["verdict"] = [verdicts.get(name, "fits") for name in self.index]
        if len(failed):
            verdict = f"The model does not fit in {listing(failed.index)}."
        elif len(doubtful):
            verdict = f"The fit is in doubt, though among {len(self)} tests a low value can come by chance."
        else:
            verdict = "No test finds a misfit."
        return table, [verdict, *suggestions(doubtful)]

    def __repr__(self) -> str:
        return as_console_text(*self._worded()) if len(self) else "This model has no fit test."

    def _repr_html_(self) -> str:
        return as_html(*self._worded())
