"""What goes into the report."""

import json
import os
import warnings
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from scr_models.errors import DataError, FitWarning, three_digits
from scr_models.reporting import pictures, words
from scr_models.reporting.pictures import Picture
from scr_models.results.average import average
from scr_models.results.checks import check, questions
from scr_models.results.compare import compare
from scr_models.results.fitted import Averaged, Fitted
from scr_models.results.goodness import goodness_of_fit
from scr_models.results.summary import shown, summary
from scr_models.results.trend import trend
from scr_models.storage.archive import members_of
from scr_models.tables.files import replacing

POOR_FIT, TEST_DRAWS = 0.05, 300


class Answer(NamedTuple):
    question: str
    sound: bool
    remark: str


class Model(NamedTuple):
    name: str
    estimate: list[str]
    summary: pd.DataFrame
    checks: list[Answer]
    fit_tests: list[Answer]
    priors: pd.DataFrame
    methods: str
    provenance: dict[str, str]

    @property
    def doubts(self) -> list[str]:
        misses = [
            f"The model fails the fit test {test.question} (p = {test.remark})."
            for test in self.fit_tests
            if not test.sound
        ]
        return [answer.remark for answer in self.checks if not answer.sound] + misses


class Comparison(NamedTuple):
    table: pd.DataFrame | None = None
    picture: Picture | None = None
    averaged: Averaged | None = None
    notes: tuple[str, ...] = ()


def _answers(fitted: Fitted) -> list[Answer]:
    asked, findings = questions(fitted.family), check(fitted.idata)
    raised = [Answer(asked.get(one.topic, one.topic), not one.serious, str(one)) for one in findings]
    return raised + [
        Answer(text, True, "") for topic, text in asked.items() if all(one.topic != topic for one in findings)
    ]


def _model(name: str, fitted: Fitted) -> Model:
    table, attrs = summary(fitted.idata), fitted.posterior.attrs
    tests = goodness_of_fit(fitted.idata, draws=TEST_DRAWS)
    provenance = {"seed": attrs.get("random_seed", "not recorded")}
    provenance |= json.loads(attrs.get("versions", '{"versions": "not recorded"}'))
    return Model(
        name,
        words.estimate(fitted),
        shown(table),
        _answers(fitted),
        [Answer(str(test), p >= POOR_FIT, f"{p:.3f}") for test, p in tests.items()],
        words.priors(fitted),
        words.methods(fitted, table),
        provenance,
    )


def _comparison(fits: Mapping[str, xr.DataTree], averaged: Averaged | None) -> Comparison:
    if len(fits) < 2:
        return Comparison()
    with warnings.catch_warnings(record=True, action="always", category=FitWarning) as caught:
        try:
            table = compare(fits)
        except DataError as error:
            return Comparison(notes=(str(error),))
        averaged = averaged or Averaged(average(fits, table["weight"].clip(lower=0)))
    weights = {member.attrs["name"]: member.attrs["weight"] for member in members_of(averaged.idata)}
    numbers = (
        table[["elpd", "elpd_diff", "dse"]].map("{:.1f}".format).assign(weight=pd.Series(weights).map("{:.2f}".format))
    )
    notes = dict.fromkeys(str(warning.message) for warning in caught if warning.category is FitWarning)
    titles = ["LOO score", "less the best", "its standard error", "weight"]
    return Comparison(numbers.set_axis(titles, axis=1), pictures.of_comparison(table), averaged, tuple(notes))


def _trend(fitted: Fitted) -> pd.DataFrame | None:
    if len(fitted.support.sessions) < 2 or not fitted.family.whole_population:
        return None
    with warnings.catch_warnings(record=True, action="always", category=FitWarning) as held_level:
        table = trend(fitted.idata).drop(columns=["from", "to"]).map(three_digits)
    return (
        None
        if held_level
        else table.set_axis(["ratio of densities", "lower", "upper", "probability of a decline"], axis=1)
    )


def _named(fits: xr.DataTree | Mapping[Any, xr.DataTree]) -> dict[str, xr.DataTree]:
    if isinstance(fits, xr.DataTree) or not isinstance(fits, Mapping):
        return {member.attrs["name"]: member for member in members_of(fits)} or {"": fits}
    named: dict[str, Any] = {str(name): idata for name, idata in fits.items()}
    if not named or len(named) < len(fits):
        raise DataError("report takes a fit, or a dict of fits that each have a name of their own.")
    return named


def report(
    fits: xr.DataTree | Mapping[Any, xr.DataTree], path: str | os.PathLike[str], *, title: str | None = None
) -> Path:
    """Write one HTML file that needs no network, and return its path.

    It has the estimate in a sentence, maps with their uncertainty, the survey as it was understood, the comparison,
    every check and fit test, the priors, a methods paragraph, and versions and seeds.

    Args:
        fits: A fit, an average, or `{name: fit}`. Of several, the best by LOO is mapped, and their average is given.
        path: The file to write.
        title: Its heading.

    Examples:
        >>> scr.report(idata, scratch / "report.html").name
        'report.html'
    """
    import jinja2

    named = _named(fits)
    fitted = {name: Fitted(idata) for name, idata in named.items()}
    given = Averaged(fits) if isinstance(fits, xr.DataTree) and members_of(fits) else None
    with replacing(Path(path)) as partial:
        comparison = _comparison(named, given)
        order = list(named if comparison.table is None or given else comparison.table.index)
        lead = fitted[order[0]]
        surveys = (repr(part) for one in fitted.values() for part in (one.description.data, *one.description.spaces))
        loader = jinja2.PackageLoader("scr_models.reporting", ".")
        page = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
        text = page.get_template("report.html").render(
            title=title
            or f"How many {lead.family.things} {'are there' if lead.family.whole_population else 'survive'}?",
            today=date.today().isoformat(),
            models=[_model(name, fitted[name]) for name in order],
            comparison=comparison,
            averaged=comparison.averaged and words.estimate(comparison.averaged),
            average_leads=given is not None,
            trend=_trend(given or lead),
            trend_pictures=pictures.of_population(given or lead),
            maps=list(pictures.maps(lead)),
            curves=list(pictures.curves(lead)),
            surveys=[survey.removeprefix("<").removesuffix(">") for survey in dict.fromkeys(surveys)],
            survey_pictures=pictures.of_survey(lead),
        )
        partial.write_text(text, encoding="utf-8")
    return Path(path)
