"""Spatial capture-recapture of an open population."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Self, cast

import numpy as np

from scr_models import papers
from scr_models.data.captures import Captures
from scr_models.data.seasons import Seasons
from scr_models.engines.bursts import checked_counts
from scr_models.engines.kernel import OnKernel
from scr_models.engines.telemetry import collar_check
from scr_models.errors import DataError, choose, chose, expect, figure, listing
from scr_models.families.description import Description
from scr_models.families.family import Everyone
from scr_models.families.open.cells import OpenCellSupport
from scr_models.families.open.checks import check_dispersal, check_fixes, check_jumps, excess_shift, shifts_of
from scr_models.families.open.dispersal import grid_of
from scr_models.families.open.family import REPORTED, Open, open_design, open_formulas
from scr_models.families.open.maps import drawn_totals
from scr_models.families.options import OpenOptions
from scr_models.formulas.cells import cell_predictor
from scr_models.formulas.parsing import Formula, Formulas, has_formula
from scr_models.formulas.predictors import Predictor, constant
from scr_models.likelihood.encounters import BETWEEN_SESSIONS
from scr_models.likelihood.kernel.convolution import MOVEMENTS
from scr_models.model.defaults import Default, log_normal, slopes_only
from scr_models.model.draws import Draws
from scr_models.model.habitat import Habitat
from scr_models.model.notes import Check, FitTest, Method, Note, Refusal
from scr_models.model.protocols import Sampled
from scr_models.model.states import Classes, States
from scr_models.parameters.covariates import Covariates
from scr_models.parameters.priors import is_given
from scr_models.populations.checks import habitat_notes
from scr_models.space.statespace import StateSpace, session_spaces
from scr_models.surveys.traps.array import TRAP_WORDS, TrapArray, detection_parameters
from scr_models.surveys.traps.crowding import availability
from scr_models.surveys.traps.fit_tests import fix_distances
from scr_models.surveys.traps.movement import describe_movement, guess_sigma
from scr_models.surveys.traps.notes import array_notes, capture_notes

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


def _plain_array(data: Captures, spaces: tuple[StateSpace, ...], detection: str, sigma: float) -> TrapArray:
    """The simplest closed model of some captures."""
    habitat = Habitat(spaces, cell_predictor("D", None, data, spaces))
    states = States(tuple(data.sessions), Classes((), data.n), habitat)
    predictors = {role: constant(role, 1) for role in detection_parameters(data, detection)[1]}
    settings = tuple(np.zeros(layout.effort.shape, dtype=np.int32) for layout in data.layouts)
    return TrapArray("", data, states, data.fitted_as, detection, predictors, settings, typical_sigma=sigma)


class OpenSCR(Open):
    support_type = OpenCellSupport
    support: OpenCellSupport
    title = "open-population spatial capture-recapture"

    def defaults(self) -> dict[str, Default]:
        sigma = self.description.typical_sigma
        shifts = shifts_of(self.data).distance
        return self.support.array.defaults | {
            "phi": self.survival,
            "f": self.recruitment,
            "recovery": self.chance(0.2, REPORTED),
            "dispersal": log_normal(
                max(sigma, np.sqrt(shifts @ shifts / max(4 * len(shifts), 1))), 1.25, slope_sd=1
            ).measured_in(self.data.units),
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
        words = replace(TRAP_WORDS, built_in=(*TRAP_WORDS.built_in, *BETWEEN_SESSIONS))
        design = open_design(data, formulas, of_detection, of_dynamics, covariates, words, space=spaces[0])
        predictors = design.predictors(formulas, of_detection) | {"D": _settling(formulas.get("D"), data, spaces)}
        if "dispersal" in predictors and data.step:
            chose(f"Animals moved once in each {figure(data.step)} units of time, whether or not that had a survey.")
        sigma = describe_movement(data.captures, spaces, None, None, None).sigma
        check_jumps(data, movement, sigma)
        description = Description("scr_open", data, detection, predictors, spaces=spaces, **design.fields())
        counts = checked_counts(
            counts, [data.captures], detection, _plain_array(data.captures, spaces, detection, sigma)
        )
        options = OpenOptions(movement, counts=counts)
        open_for = availability(data.captures, predictors["D"], spaces, sigma)
        family = cls(replace(description, typical_sigma=sigma, options=options, availability=open_for))
        if tracks := family.support.tracks:
            tracks.check()
            check_fixes(data, tracks, movement)
        return family

    def population(self, draws: Draws, sampled: Sampled, rng: np.random.Generator) -> Everyone:
        return drawn_totals(draws, sampled, rng)

    @property
    def sigma_within_sessions(self) -> float:
        return guess_sigma(self.data.captures, self.description.typical_sigma)

    def notes(self) -> Iterator[Note]:
        support = self.support
        captures = self.data.captures
        yield from array_notes(support.array)
        yield from super().notes()
        yield from capture_notes(captures, "sigma")
        yield from habitat_notes(support.habitat)
        yield from (papers.OPEN_SCR, papers.LINK_BARKER)
        yield Method(f"Movement between sessions was {self.description.options.movement}.")
        reason = "An open model draws only the numbers of the animals never caught. Use density_surface."
        yield Refusal("undetected centres", reason)
        if "dispersal" in self.description.predictors:
            yield Check({"dispersal": "Has the state-space room for the moves?"}, partial(check_dispersal, support))
        if tracks := support.tracks:
            n_fixes = len(tracks.telemetry.xy)
            yield Method(
                f"It used {n_fixes:,} telemetry fixes, for sigma and the activity centres but not for survival."
            )
            yield FitTest(partial(fix_distances, tracks))
            yield collar_check(support.array, captures, cast(OnKernel, support))
