"""What a model of several surveys says of them together."""

from collections.abc import Iterator, Mapping, Sequence
from typing import cast

from scr_models.data.counts import Counts
from scr_models.data.plotting import Axes, axes, plain, plot_band
from scr_models.engines.agreement import OwnEstimate, check_agreement, contributions, own_estimate
from scr_models.engines.kernel import OnKernel
from scr_models.engines.telemetry import collar_check
from scr_models.errors import DataError, listing
from scr_models.model.draws import Draws
from scr_models.model.facts import habitat_of
from scr_models.model.joining import overlapping, overstated_by
from scr_models.model.notes import Check, Curve, DetectionPlot, Finding, Method, Note, Recaptures, Remark, Wording
from scr_models.model.protocols import Engine, Observable
from scr_models.model.sited import Sited
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import Values
from scr_models.surveys.traps.survey import TrapSurvey


def _own_estimates(spec: Specification, values: Values) -> dict[str, OwnEstimate]:
    surveys = [survey for survey in spec.surveys if survey.name in spec.engines.alone]
    estimates = {survey.name: own_estimate(survey, spec, values) for survey in surveys} if surveys[1:] else {}
    return {name: estimate for name, estimate in estimates.items() if estimate}


def _agreement(spec: Specification, values: Values) -> Iterator[Finding]:
    return check_agreement(_own_estimates(spec, values))


def _contributions(draws: Draws) -> Iterator[str]:
    spec = draws.specification
    values = draws.typical()
    return contributions(_own_estimates(spec, values), spec.total(values) / habitat_of(spec).areas.sum())


def overstated(spec: Specification) -> str:
    """What is lost where surveys overlap and their IDs are not linked, if anything."""
    if len(spec.linked) < 2:
        return ""
    of_set = {name: number for number, same in enumerate(spec.linked) for name in same.surveys}
    sited = [
        Sited(survey.name, survey.data, spec.states.sessions[0], spec.states.sessions)
        for survey in spec.surveys
        if survey.name in of_set
    ]
    pairs = overlapping(sited, list(spec.states.sessions), spec.typical_sigma)
    return overstated_by([f"{a.name} and {b.name}" for a, b in pairs if of_set[a.name] != of_set[b.name]])


def _overlap(spec: Specification, values: Values) -> Iterator[Finding]:
    if problem := overstated(spec):
        yield Finding(
            "overlap", problem, "Match the IDs if you can; or report one survey's own interval.", serious=False
        )


def _plot_curves(draws: Draws, ax: Axes | None) -> Axes:
    values = [draws.values(draw) for draw in draws.thinned(200)]
    if not (curves := draws.specification.notes(Curve)):
        raise DataError(
            "No survey of this fit has a detection function of distance. For a covariate's effect, use plot_effect."
        )
    ax = axes(ax)
    for curve in curves:
        plot_band(ax, *curve.chances(values), plain(curve.survey))
    ax.set(xlabel="distance from the activity centre or the transect (m)", ylabel="chance of detection", xlim=0, ylim=0)
    ax.set_title("Detection in each survey: median and 95% interval")
    ax.legend()
    return ax


def notes_together(spec: Specification, lead: Engine, alone: Mapping[str, Sequence[Observable]]) -> Iterator[Note]:
    for survey in spec.surveys:
        if isinstance(survey, TrapSurvey) and survey.tracks and survey.name in alone:
            yield collar_check(survey.array, survey.data, cast(OnKernel, alone[survey.name][0]))
    if spec.together is None:
        return
    anonymous = [note.anonymous for note in spec.surveys[0].notes() if isinstance(note, Wording)]
    if spec.population.timeline:
        own = next(note for note in lead.notes() if isinstance(note, Wording))
        yield own._replace(title=f"integrated {own.title}", left_out="animals and transects")
    else:
        yield Wording("integrated", "LinkedSurveys", left_out="animals and transects", anonymous=anonymous[0])
    yield DetectionPlot(_plot_curves)
    yield Check({}, _overlap)
    for same in spec.linked:
        if len(same.surveys) > 1:
            yield Method(f"An ID was one animal in {listing(same.surveys)}.")
            n_records = same.lives.captures.n if same.lives else len(same.animals)
            # An animal in two surveys has moved between them.
            yield Recaptures("sigma", sum(one.data.n for one in spec.surveys if one.name in same.surveys) - n_records)
    followed = spec.linked[0].surveys[0] if spec.linked else ""
    if spec.together is not spec.data and not spec.population.timeline:
        pooled = [name for name, data in spec.together.parts.items() if isinstance(data, Counts)]
        apart = [name for name in spec.together.parts if name not in pooled]
        if pooled:
            yield Method(f"The counts of {listing(pooled)} were of the same animals as the records of {followed}.")
        if apart:
            yield Method(
                f"The survey {followed} had animals of uncertain identity. No ID of {followed} was matched to one of "
                f"{listing(apart)}, and N and the realised maps follow the animals of {followed}."
            )
    elif len(spec.linked) > 1:
        yield Method(
            f"IDs were not matched between surveys, and N and the realised maps follow the animals of {followed}."
        )
    if len(alone) > 1 and spec.states.habitat:
        yield Check({"agreement": "Do the surveys agree on density and on sigma?"}, _agreement)
        yield from [Remark(_contributions)] if spec.together is spec.data else []
