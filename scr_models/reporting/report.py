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

from scr_models import papers
from scr_models.errors import DataError, FitWarning, listening, three_digits
from scr_models.garbage import uncollected
from scr_models.model.facts import all_warnings, inputs_of
from scr_models.model.notes import ReportTable
from scr_models.progress import counted, shows_progress
from scr_models.reporting import pictures, words
from scr_models.reporting.pictures import Picture
from scr_models.results.average import average, default_weights
from scr_models.results.checks import doubts, questions
from scr_models.results.cite import papers_of, references
from scr_models.results.compare import compare, ranking, scores_of, unconverged
from scr_models.results.display import shown
from scr_models.results.estimates import estimates
from scr_models.results.fitted import any_result, is_mle, named_members, single_result
from scr_models.results.goodness import TEST_DRAWS, goodness_of_fit
from scr_models.results.populations import Result
from scr_models.results.summary import MOST_ROWS, summary
from scr_models.results.trend import trend
from scr_models.results.verdicts import POOR_FIT
from scr_models.sampling.mle import AveragedMLE
from scr_models.storage.archive import members_of
from scr_models.tables.files import replacing


class Answer(NamedTuple):
    question: str
    sound: bool
    remark: str


class Model(NamedTuple):
    name: str
    estimate: list[str]
    summary: pd.DataFrame
    real: pd.DataFrame
    tables: dict[str, pd.DataFrame]
    checks: list[Answer]
    fit_tests: list[Answer]
    priors: pd.DataFrame
    methods: str
    provenance: dict[str, str]
    warnings: list[str]

    @property
    def doubts(self) -> list[str]:
        misses = [
            f"The model fails the fit test {test.question} (p = {test.remark})."
            for test in self.fit_tests
            if not test.sound
        ]
        return [answer.remark for answer in self.checks if not answer.sound] + misses


class Trend(NamedTuple):
    table: pd.DataFrame
    notes: list[str]


class Comparison(NamedTuple):
    table: pd.DataFrame | None = None
    picture: Picture | None = None
    averaged: Result | None = None
    notes: tuple[str, ...] = ()


def _answers(result: Result) -> list[Answer]:
    asked = questions(result)
    findings = doubts(result)
    raised = [Answer(asked.get(one.topic, one.topic), not one.serious, str(one)) for one in findings]
    return raised + [
        Answer(text, True, "") for topic, text in asked.items() if all(one.topic != topic for one in findings)
    ]


def _real_parameters(result: Result) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        return shown(estimates(result).set_index("parameter").head(MOST_ROWS))


def _model(name: str, result: Result) -> Model:
    fitted = single_result(result)
    table = summary(result)
    attrs = fitted.posterior.attrs
    tests = goodness_of_fit(result, draws=TEST_DRAWS)
    provenance = {} if is_mle(result) else {"seed": attrs.get("random_seed", "not recorded")}
    provenance |= {} if is_mle(result) else json.loads(attrs.get("versions", '{"versions": "not recorded"}'))
    return Model(
        name,
        words.estimate(fitted),
        shown(table),
        _real_parameters(result),
        {note.title: note.table(fitted).map(three_digits) for note in fitted.specification.notes(ReportTable)},
        _answers(result),
        [Answer(str(test), p >= POOR_FIT, f"{p:.3f}") for test, p in tests.items()],
        words.priors(fitted),
        words.methods(fitted, table),
        provenance,
        all_warnings(fitted.specification),
    )


def _by_aic(fits: Mapping[str, Result], averaged: Result | None) -> Comparison:
    try:
        table = compare(fits)
    except DataError as error:
        return Comparison(notes=(str(error),))
    with listening() as notes, warnings.catch_warnings(action="ignore", category=FitWarning):
        try:
            averaged = averaged or average(fits)
        except DataError as error:
            notes.append(f"There is no average. {error}")
    weights = averaged.weights if isinstance(averaged, AveragedMLE) else table["weight"]
    ic = "qaic" if "qaic" in table else "aic"
    numbers = table[[ic, f"{ic}_diff"]].map("{:.1f}".format).assign(weight=weights.map("{:.2f}".format))
    numbers = pd.concat([table["parameters"], numbers], axis=1)
    titles = ["parameters", ic.upper(), "less the least", "weight"]
    return Comparison(numbers.set_axis(titles, axis=1), pictures.of_comparison(table), averaged, tuple(notes))


def _comparison(fits: Mapping[str, Any], averaged: Any) -> Comparison:
    if len(fits) < 2:
        return Comparison()
    if any(map(is_mle, fits.values())):
        return _by_aic(fits, averaged)
    with warnings.catch_warnings(record=True, action="always", category=FitWarning) as caught:
        try:
            scores = scores_of(fits)
        except DataError as error:
            return Comparison(notes=(str(error),))
        failed = unconverged(fits)
        table = ranking(scores, failed)
        refusals = []
        try:
            averaged = average(fits, default_weights(scores, failed)) if averaged is None else averaged
        except DataError as error:
            refusals.append(f"There is no average. {error}")
    members = [] if averaged is None else members_of(averaged)
    weights = {member.attrs["name"]: member.attrs["weight"] for member in members} or table["weight"]
    numbers = (
        table[["elpd", "elpd_diff", "dse"]].map("{:.1f}".format).assign(weight=pd.Series(weights).map("{:.2f}".format))
    )
    notes = dict.fromkeys(str(warning.message) for warning in caught if warning.category is FitWarning)
    titles = ["LOO score", "less the best", "its standard error", "weight"]
    return Comparison(numbers.set_axis(titles, axis=1), pictures.of_comparison(table), averaged, (*notes, *refusals))


def _trend(result: Result) -> Trend | None:
    """None where the model holds density level."""
    fitted = any_result(result)
    if len(fitted.states.sessions) < 2 or not fitted.specification.population.extent.bounded:
        return None
    with warnings.catch_warnings(action="ignore", category=FitWarning), listening() as notes:
        table = trend(result).drop(columns=["from", "to"])
    if (table[["lower", "upper"]] == 1).all(axis=None) and notes:
        return None
    titles = ["ratio of densities", "lower", "upper", "probability of a decline"]
    return Trend(table.map(three_digits).set_axis(titles, axis=1), notes)


def _named(fits: Result | Mapping[Any, Result]) -> dict[str, Result]:
    if isinstance(fits, xr.DataTree) or not isinstance(fits, Mapping):
        return named_members(fits) or {"": fits}
    named: dict[str, Any] = {str(name): idata for name, idata in fits.items()}
    if not named or len(named) < len(fits):
        raise DataError("report takes a fit, or a dict of fits that each have a name of their own.")
    if len({is_mle(result) for result in named.values()}) > 1:
        raise DataError("report takes results of fit or results of mle, and not some of each. Write two reports.")
    return named


@shows_progress
def report(fits: Result | Mapping[Any, Result], path: str | os.PathLike[str], *, title: str | None = None) -> Path:
    """Write one HTML file that needs no network, and return its path.

    It has the estimate in a sentence, maps with their uncertainty, the survey as it was understood, the comparison,
    every warning, check and fit test, the priors, a methods paragraph, and versions and seeds.

    Args:
        fits: From `fit`, `mle` or `average`, or `{name: fit}`. Of several, the best by LOO or AIC is mapped, and their
            average is given.
        path: The file to write.
        title: Its heading.

    Returns:
        The path of the file.

    Examples:
        >>> scr.report(idata, scratch / "report.html").name
        'report.html'
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError("report takes a fit or one dict of them, and then a path: report({'a': a, 'b': b}, 'r.html').")
    write_report(fits, Path(path), title)
    return Path(path)


def write_report(fits: Result | Mapping[Any, Result], path: Path, title: str | None = None) -> list[Model]:
    """Returns what it says of each model, the leading one first."""
    import jinja2

    named = _named(fits)
    fitted = {name: single_result(result) for name, result in named.items()}
    given: Any = fits if isinstance(fits, xr.DataTree | AveragedMLE) and named_members(fits) else None
    with replacing(path) as partial, uncollected():
        comparison = _comparison(named, given)
        order = list(named if comparison.table is None or given is not None else comparison.table.index)
        lead = fitted[order[0]]
        models = [_model(name, named[name]) for name in counted(order, "model")]
        extent = lead.specification.population.extent
        best = named[order[0]]
        averaged = comparison.averaged
        surveys = (repr(part) for one in fitted.values() for part in inputs_of(one.specification))
        of_comparison = [] if comparison.table is None or is_mle(best) else [papers.LOO, papers.STACKING]
        loader = jinja2.PackageLoader("scr_models.reporting", ".")
        page = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
        text = page.get_template("report.html").render(
            title=title or f"How many {extent.things} {'are there' if extent.bounded else 'survive'}?",
            today=date.today().isoformat(),
            models=models,
            warnings=list(dict.fromkeys(text for model in models for text in model.warnings)),
            comparison=comparison,
            by_likelihood=is_mle(best),
            averaged=[] if averaged is None else words.estimate(any_result(averaged)),
            averaged_real=None if averaged is None else _real_parameters(averaged),
            average_leads=given is not None,
            trend=_trend(best if given is None else given),
            trend_pictures=pictures.of_population(best if given is None else given),
            maps=list(pictures.maps(best)),
            curves=list(pictures.curves(best)),
            surveys=[survey.removeprefix("<").removesuffix(">") for survey in dict.fromkeys(surveys)],
            survey_pictures=pictures.of_survey(lead),
            references=references([*(paper for one in fitted.values() for paper in papers_of(one)), *of_comparison]),
        )
        partial.write_text(text, encoding="utf-8")
    return models
