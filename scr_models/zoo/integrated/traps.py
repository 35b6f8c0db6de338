"""Captures at traps, or searches, with any telemetry, as one of several surveys."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.plane import Plane
from scr_models.data.survey import Roster
from scr_models.errors import warn
from scr_models.formulas.cells import session_covariates
from scr_models.formulas.parsing import Formula
from scr_models.formulas.profiles import Profiles, detection_profiles
from scr_models.likelihood.arrays import Array, Backend
from scr_models.likelihood.detection import GAUSSIAN
from scr_models.likelihood.encounters import Encounters
from scr_models.likelihood.sampling import cohort
from scr_models.modelling.defaults import Default
from scr_models.modelling.description import Description, SurveyDesign
from scr_models.modelling.draws import Draws
from scr_models.modelling.family import FitTest
from scr_models.modelling.findings import Finding
from scr_models.modelling.options import Options
from scr_models.modelling.replicates import Strata, detections_of
from scr_models.modelling.simulation import as_recorded
from scr_models.papers import Paper
from scr_models.parameters.algebra import Values
from scr_models.results.units import UNITS
from scr_models.space.statespace import StateSpace
from scr_models.zoo.integrated.options import IntegratedOptions
from scr_models.zoo.integrated.part import Curve, Living, Marked
from scr_models.zoo.spatial import checks
from scr_models.zoo.spatial.bursts import checked_counts
from scr_models.zoo.spatial.crowding import availability
from scr_models.zoo.spatial.discrete import detection_defaults, plain_scr
from scr_models.zoo.spatial.family import WORDS, detection_parameters, papers_of_captures
from scr_models.zoo.spatial.fit_tests import at_traps, fix_distances
from scr_models.zoo.spatial.movement import check_habitat, guess_sigma, spatial_recaptures
from scr_models.zoo.spatial.simulate import Planned, caught, empty_survey
from scr_models.zoo.spatial.support import TrapSupport
from scr_models.zoo.spatial.tracks import Tracks


class Traps(Marked):
    container = Captures
    shared = ("sigma", "shape")
    data: Captures

    @property
    def plane(self) -> Plane:
        return self.data.plane

    @property
    def sessions(self) -> list[str]:
        return self.data.sessions

    def settled(self, plane: Plane, sessions: list[str]) -> Self:
        data = self.data if self.data.plane == plane else self.data.in_plane(plane)
        if data.sessions != sessions:  # its one session had no name
            (name,), fixes = sessions, data.telemetry
            fixes = fixes and replace(fixes, animals=fixes.animals.assign(session=name))
            layouts, animals = (replace(data.layouts[0], session=name),), data.animals.assign(session=name)
            data = replace(data, layouts=layouts, animals=animals, telemetry=fixes)
        return type(self)(self.name, data)

    def detectors(self, session: int) -> pd.DataFrame:
        layout = self.data.layouts[session]
        if layout.searched:
            layout = layout.as_points(np.ptp(layout.as_points().xy, axis=0).max() / 30)
        return layout.traps.loc[layout.effort.any(axis=1), ["trap", "x", "y"]]

    def session_covariates(self) -> dict[str, list[object]]:
        return session_covariates(self.data)

    @property
    def animals(self) -> pd.DataFrame:
        return self.data.animals

    @property
    def visits(self) -> pd.DataFrame:
        return pd.DataFrame(self.data.detection_xy, columns=["x", "y"]).assign(
            animal=self.data.detections["animal"].to_numpy()
        )

    def first_sigma(self, fallback: float) -> float:
        return guess_sigma(self.data, fallback)

    @property
    def moves(self) -> int:
        return spatial_recaptures(self.data)

    def check_against(self, spaces: Sequence[StateSpace], sigma: float, *, is_linked: bool) -> None:
        super().check_against(spaces, sigma, is_linked=is_linked)
        rows, sessions = self.data.detections, self.data.animal_sessions[self.data.detections["animal"]]
        check_habitat(self.data, spaces, [rows["trap"][sessions == k].unique() for k in range(len(spaces))], sigma)
        if is_linked and rows["removed"].any():
            warn(
                f"The survey {self.name} removed {rows['removed'].sum()} animals. Nothing says when the other surveys "
                "ran, so those are taken to have been there throughout them. If they were not, density is somewhat "
                "too high."
            )

    def detection(self, given: str | None) -> tuple[str, list[str]]:
        return detection_parameters(self.data, given)

    @property
    def has_counts(self) -> bool:
        return self.data.detector == "count" and not self.data.layouts[0].searched

    def allowing(
        self, design: SurveyDesign, formulas: Mapping[str, Formula], population: Description, counts: str | None
    ) -> SurveyDesign:
        open_for = availability(self.data, population.predictors["D"], population.spaces, design.typical_sigma)
        if not self.has_counts:
            return replace(design, availability=open_for)
        plain = plain_scr(self.data, dict(zip(self.data.sessions, population.spaces, strict=True)), design.detection)
        chosen = checked_counts(counts, [self.data], design.detection, plain, self.name)
        return replace(design, counts=None if counts else chosen)

    def profiles(self, animals: pd.DataFrame, formulas: list[Formula], **options: Any) -> Profiles:
        data, problems = self.data, options.pop("problems") | self.data.problems
        roster = Roster(animals, problems, data.reading, data.totals)
        return detection_profiles(roster, data.layouts, formulas, words=WORDS, **options)

    def without_records(self) -> Self:
        data = self.data
        return type(self)(self.name, empty_survey(Planned(data.layouts, data.plane, data.totals), data.detector))

    @cached_property
    def support(self) -> TrapSupport:
        design, predictors = self.design, self.predictors | {"D": self.population.predictors["D"]}
        own: dict[str, Any] = {
            "detection": design.detection,
            "settings": design.settings,
            "behaviours": design.behaviours,
            "availability": design.availability,
        }
        own["options"] = Options(counts=design.counts or self.population.options.counts)
        return TrapSupport(self.view(self.data, predictors=predictors, typical_sigma=design.typical_sigma, **own))

    def defaults(self) -> dict[str, Default]:
        is_shared = self.predictors["sigma"].name == "sigma"
        sigma = self.population.typical_sigma if is_shared else self.design.typical_sigma
        defaults = detection_defaults(self.support, sigma)
        of_counts = {name: defaults[name]} if (name := self.support.dispersion) else {}
        return {predictor.name: defaults[role] for role, predictor in self.predictors.items()} | of_counts

    def unit(self, role: str) -> str | None:
        return self.data.units if role == "sigma" else UNITS.get(role)

    @property
    def encounters(self) -> Encounters:
        return self.support.survey

    @cached_property
    def collars(self) -> Tracks | None:
        """A collar is linked to its animal's records in any of the linked surveys."""
        return Tracks(self.support.description, False, self.population) if self.data.telemetry else None

    def offset_cells(self) -> dict[int, np.ndarray]:
        return {track.caught: track.cells for track in self.collars.linked} if self.collars else {}

    def offsets(self, values: Values, xp: Backend) -> dict[int, Array]:
        tracks = self.collars
        return {track.caught: tracks.log_fixes(track, values, xp) for track in tracks.linked} if tracks else {}

    @property
    def detector_names(self) -> list[str]:
        return [str(name) for name in np.ravel(self.support.coords()["trap"])]

    @property
    def totals(self) -> np.ndarray:
        return self.support.observed()

    def new_totals(self, values: Values, strata: Strata, cells: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        rows = detections_of(self.support, self.support.inputs(values), strata, cells, rng)
        totals = np.zeros((len(cells), len(self.data.traps)), dtype=np.int32)
        np.add.at(totals, (rows.animal, rows.trap), rows.count)
        return totals

    def surveyed(self, values: Values) -> pd.DataFrame:
        return checks.cells_in_reach(self.support, values)

    def findings(self, values: Values) -> Iterator[Finding]:
        # The model asks of all surveys together what habitat was sampled, and what they say of a sigma that they share.
        is_shared = (
            sum("sigma" in design.names for design in IntegratedOptions.of(self.population).surveys.values()) > 1
        )
        of_model = ("extrapolation", "array") if is_shared and "sigma" in self.design.names else ("extrapolation",)
        yield from (
            one
            for one in checks.check_state_space(self.support, values, cells_matter=True)
            if one.topic not in of_model
        )
        yield from checks.check_collars(self.support, values, self.data)

    def questions(self) -> dict[str, str]:
        return checks.OF_STATE_SPACE | checks.OF_CELLS | checks.of_captures(self.data)

    def fit_tests(self, draws: Draws) -> list[FitTest]:
        return [at_traps, *([fix_distances] if self.data.telemetry else [])]

    def curve(self, draws: Sequence[Values]) -> Curve:
        """For one unit of effort and an animal never yet caught; for a search, relative to the centre."""
        description = self.support.description
        theta = np.stack([self.support.naive_theta(values).mean(axis=2) for values in draws], axis=1)
        shares = np.array([description.kind_shares(values) for values in draws])[..., None]
        sigma = np.exp(np.median((theta[1] * shares[..., 0]).sum(axis=1)))
        distance = np.linspace(0, sigma * (4 if description.rule.falloff == GAUSSIAN else 6), 120)
        hazard = description.rule.hazard(distance, theta[..., None])
        chances = hazard / hazard[..., :1] if self.data.layouts[0].searched else -np.expm1(-hazard)
        return Curve(distance * self.data.plane.metres, (chances * shares).sum(axis=1))

    def papers(self) -> Iterator[Paper]:
        return papers_of_captures(self.data)

    def sentence(self) -> str:
        data, kind = self.data, "searches" if self.data.layouts[0].searched else f"{self.data.detector} detectors"
        fixes = f", and {len(data.telemetry.xy):,} telemetry fixes" if data.telemetry else ""
        return (
            f"The survey {self.name} had {data.detections['count'].sum():,} detections of {data.n} animals by {kind}"
            f"{fixes}; its detection function was {self.design.detection.replace('_', ' ')}."
        )

    def simulate(self, values: Values, living: Living, rng: np.random.Generator) -> Captures:
        survey, theta, parts = self.encounters, self.support.theta(values), []
        for session in range(len(survey.sessions)):
            who = np.flatnonzero(living.session == session)
            animals = cohort(survey, np.zeros((0, 0)), session, living.kind[who], living.cell[who])
            parts.append(caught(survey, self.data.detector, theta, animals, who, rng))
        rows = pd.concat(parts).assign(removed=False)
        seen, numbers = np.unique(rows["animal"], return_inverse=True)
        rows = rows.assign(animal=numbers).sort_values(["animal", "trap", "occasion"], ignore_index=True)
        return replace(self.data, animals=as_recorded(living.table.iloc[seen]), detections=rows)
