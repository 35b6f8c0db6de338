"""Spatial capture-recapture of an open population."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm

from scr_models import papers
from scr_models.data.captures import Captures
from scr_models.data.seasons import Seasons
from scr_models.errors import DataError, choose, chose, expect, figure, listing
from scr_models.formulas.cells import cell_predictor
from scr_models.formulas.parsing import Formula, Formulas, has_formula
from scr_models.formulas.predictors import Predictor
from scr_models.likelihood.encounters import BETWEEN_SESSIONS
from scr_models.likelihood.kernel.convolution import MOVEMENTS
from scr_models.modelling.build import build
from scr_models.modelling.changes import factory
from scr_models.modelling.defaults import Default, log_normal, slopes_only
from scr_models.modelling.description import Description
from scr_models.modelling.draws import Draws, KernelDraw, Population
from scr_models.modelling.family import FitTest
from scr_models.modelling.findings import Finding
from scr_models.papers import Paper
from scr_models.parameters.algebra import Values
from scr_models.parameters.covariates import Covariates
from scr_models.parameters.priors import Priors, is_given
from scr_models.space.statespace import StateSpace, session_spaces
from scr_models.zoo.open.cells import OpenCellSupport
from scr_models.zoo.open.checks import check_dispersal, check_fixes, check_jumps, excess_shift, shifts_of
from scr_models.zoo.open.dispersal import grid_of
from scr_models.zoo.open.family import Open, open_design, open_formulas
from scr_models.zoo.open.linking import linked
from scr_models.zoo.open.maps import LivingCounts, drawn_totals
from scr_models.zoo.open.options import OpenOptions
from scr_models.zoo.open.times import Times
from scr_models.zoo.spatial import checks
from scr_models.zoo.spatial.bursts import checked_counts
from scr_models.zoo.spatial.checks import cells_in_reach
from scr_models.zoo.spatial.crowding import availability
from scr_models.zoo.spatial.discrete import detection_defaults, plain_scr
from scr_models.zoo.spatial.family import WORDS, detection_parameters, papers_of_captures
from scr_models.zoo.spatial.fit_tests import fix_distances
from scr_models.zoo.spatial.movement import describe_movement, guess_sigma

SHIFTING = 0.02  # the p-value below which centres are taken to move


def _settling(formula: Formula | None, data: Seasons, spaces: tuple[StateSpace, ...]) -> Predictor:
    """Where entrants settle, which is the same in every session."""
    of_cells = {name.casefold() for name in ("x", "y", *spaces[0].covariates, *spaces[0].problems)}
    if formula and (others := [name for name in formula.variables if name.casefold() not in of_cells]):
        raise DataError(
            f"In an open model, {formula.text!r} says where entrants settle, so it takes the cells' covariates "
            f"({listing(['x', 'y', *spaces[0].covariates])}), and not {listing(others)}. Numbers change through "
            "phi and f."
        )
    return cell_predictor("D", formula, data, spaces)


def _usual_movement(data: Seasons, space: StateSpace, formula: Formulas) -> str:
    """Static, unless the animals are seen to shift, and the cells are such that they can."""
    if has_formula(formula, "dispersal") or is_given("dispersal"):
        return "normal"
    ratio = excess_shift(data, guess_sigma(data.captures, space.spacing), 1.15, SHIFTING)
    if not ratio or space.relative_areas is not None or not space.lattice.is_rectangular(space.xy):
        return "static"
    chose(f"Animals shifted {ratio:.1f} times as far between sessions as static centres allow, so their centres moved.")
    return "normal"


class OpenSCR(Open):
    names = ("scr_open",)
    support_type = OpenCellSupport
    support: OpenCellSupport
    title = "open-population spatial capture-recapture"
    counts_type = LivingCounts
    refusals: ClassVar[Mapping[str, str]] = {
        "undetected centres": "An open model draws only the numbers of the animals never caught. Use density_surface."
    }

    def defaults(self) -> dict[str, Default]:
        sigma = self.description.typical_sigma
        shifts = shifts_of(self.data).distance
        return detection_defaults(self.support, sigma) | {
            "phi": self.survival,
            "f": self.recruitment,
            "recovery": self.chance(0.2),
            "dispersal": log_normal(max(sigma, np.sqrt(shifts @ shifts / max(4 * len(shifts), 1))), 1.25, slope_sd=1),
            "D": slopes_only(2),
        }

    @classmethod
    def of(
        cls,
        data: Seasons,
        space: StateSpace,
        movement: str | None,
        detection: str | None,
        formula: Formulas,
        covariates: Covariates,
        counts: str | None = None,
    ) -> Self:
        expect("The one state-space of all the sessions", space, StateSpace, "a StateSpace.from_ method")
        spaces = session_spaces(space, data.sessions, data.plane)
        movement = choose("movement", movement or _usual_movement(data, spaces[0], formula), MOVEMENTS)
        grid_of(spaces[0], movement)
        detection, of_detection = detection_parameters(data.captures, detection)
        of_dynamics = [*cls.vital_rates, *(["dispersal"] if movement in ("normal", "exponential") else [])]
        of_dynamics += ["recovery"] if data.recoveries else []
        formulas = open_formulas(data, formula, [*of_detection, *of_dynamics, "D"])
        words = replace(WORDS, built_in=(*WORDS.built_in, *BETWEEN_SESSIONS))
        design = open_design(data, formulas, of_detection, of_dynamics, covariates, words, space=spaces[0])
        predictors = design.predictors(formulas, of_detection) | {"D": _settling(formulas.get("D"), data, spaces)}
        if "dispersal" in predictors and data.step:
            chose(f"Animals moved once in each {figure(data.step)} units of time, whether or not that had a survey.")
        sigma = describe_movement(data.captures, spaces, None, None, None).sigma
        check_jumps(data, movement, sigma)
        description = Description("scr_open", data, detection, predictors, spaces=spaces, **design.fields())
        counts = checked_counts(counts, [data.captures], detection, plain_scr(data.captures, space, detection))
        options = OpenOptions(movement, counts=counts)
        open_for = availability(data.captures, predictors["D"], spaces, sigma)
        family = cls(replace(description, typical_sigma=sigma, options=options, availability=open_for))
        if tracks := family.support.tracks:
            check_fixes(data, tracks, movement)
        return family

    def population(self, draws: Draws, passes: KernelDraw, rng: np.random.Generator) -> Population:
        return drawn_totals(draws, passes, rng)

    @property
    def sigma_within_sessions(self) -> float:
        return guess_sigma(self.data.captures, self.description.typical_sigma)

    def sampled_habitat(self, values: Values) -> pd.DataFrame:
        return cells_in_reach(self.support, values)

    def check_estimate(self, values: Values) -> Iterator[Finding]:
        yield from super().check_estimate(values)
        yield from checks.check_state_space(self.support, values, cells_matter=True)
        yield from checks.check_recaptures(replace(self.description, data=self.data.captures))
        yield from checks.check_collars(self.support, values, self.data.captures)
        if "dispersal" in self.description.predictors:
            yield from check_dispersal(self.support, values)

    def fit_tests(self, draws: Draws) -> list[FitTest]:
        return [*super().fit_tests(draws), *([fix_distances] if self.data.telemetry else [])]

    def papers(self) -> Iterator[Paper]:
        yield from papers_of_captures(self.data.captures)
        yield from (papers.OPEN_SCR, papers.LINK_BARKER)

    def methods(self) -> Iterator[str]:
        yield from super().methods()
        yield f"Movement between sessions was {OpenOptions.of(self.description).movement}."
        if fixes := self.data.telemetry:
            yield f"It used {len(fixes.xy):,} telemetry fixes, for sigma and the activity centres but not for survival."

    def questions(self) -> dict[str, str]:
        of_moves = (
            {"dispersal": "Has the state-space room for the moves?"}
            if "dispersal" in self.description.predictors
            else {}
        )
        return (
            super().questions()
            | checks.of_habitat(self.description)
            | checks.OF_CELLS
            | checks.of_captures(self.data.captures)
            | of_moves
        )


@factory
def scr_open(
    data: Captures,
    space: StateSpace,
    *,
    movement: str | None = None,
    detection: str | None = None,
    formula: Formulas = None,
    times: Times = None,
    emigration: None = None,
    covariates: Covariates = None,
    counts: str | None = None,
    M: float | None = None,
    priors: Priors = None,
) -> pm.Model:
    """As `jolly_seber`, with the detections of `scr_discrete` in each session, and a move between sessions.

        an entrant's centre is a cell, in proportion to the density formula's weights
        a survivor's next centre is in proportion to exp(-d² / 2 dispersal²), or another movement

    Args:
        data: Captures of several sessions, in which an ID is one animal, with any telemetry and recoveries. The traps
            may change.
        space: The habitat of all the sessions.
        movement: `"static"`, the same centre; `"independent"`, one drawn afresh; `"normal"`; or `"exponential"`, with
            the weights `exp(-d / dispersal)`. That is over the usual interval, and a missed year adds a move.
            By default it is static, or normal where the animals are seen to shift.
        detection: The detection function, such as `"halfnormal"` or `"halfnormal_hazard"`; by default the detector's.
        formula: Those of detection may name `marked`, `marked_here` and `caught_last` beside the closed model's terms.
            Those of `phi`, `recovery`, `f` and `dispersal` take sessions and classes, and the first two take the
            cells' covariates too. That of `D` says where entrants settle.
        times: When each session was: a list, a dict, a table of `session` and `time`, or a covariate's name.
        emigration: It must be left out, since `movement` is this model's emigration.
        covariates: The distribution of each covariate of the animal in the population.
        counts: At count detectors, `"poisson"` or `"negative_binomial"`. By default the survey chooses.
        M: The upper bound on `N_super`.
        priors: A `pm.X.dist(...)`, or a number to fix it at, for any parameter.

    Returns:
        The model, for `fit` or `mle`.

    Examples:
        >>> truth = {"N_super": 150, "p0": 0.2, "sigma": 700, "phi": 0.7, "f": 0.3}
        >>> years = scr.simulate_open(data.traps, space, truth, occasions={2022: 5, 2023: 5, 2025: 5}, seed=1)
        >>> [variable.name for variable in scr.scr_open(years, space, movement="normal").free_RVs]
        ['p0', 'sigma', 'phi', 'f', 'dispersal', 'psi']
    """
    if emigration is not None:
        raise DataError(
            "scr_open has no temporary emigration: an animal is away when its activity centre is far from the traps. "
            "Leave emigration= out, and choose a movement such as 'normal'; or fit jolly_seber."
        )
    return build(
        OpenSCR.of(linked(data, times, has_places=True), space, movement, detection, formula, covariates, counts),
        M,
        priors,
    )
