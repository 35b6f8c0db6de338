"""Distance sampling as one of several surveys. It shares density alone."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import pandas as pd

from scr_models import papers
from scr_models.data.distances import Distances
from scr_models.data.plane import METRES, Plane
from scr_models.errors import DataError, figure, listing, warn
from scr_models.formulas.cells import session_covariates
from scr_models.formulas.new_rows import design_at, level_places
from scr_models.formulas.parsing import Formula
from scr_models.formulas.spellings import SESSION_TREND
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.likelihood.sampling import pick
from scr_models.modelling.defaults import Default, trait_parameters
from scr_models.modelling.description import Description, SurveyDesign
from scr_models.modelling.draws import Draws
from scr_models.modelling.family import FitTest
from scr_models.modelling.findings import Finding
from scr_models.papers import Paper
from scr_models.parameters.algebra import Values, logsumexp
from scr_models.parameters.covariates import has_prior
from scr_models.parameters.dependence import joined
from scr_models.parameters.priors import Parameter, is_given
from scr_models.zoo.distance.allowances import SIZE_BIAS, Factor, counts_between_transects, size_bias
from scr_models.zoo.distance.checks import check_dispersion, distance_histogram, transect_counts
from scr_models.zoo.distance.density import DensityOnTransects
from scr_models.zoo.distance.family import Key
from scr_models.zoo.distance.landscape import cells_under
from scr_models.zoo.distance.options import DistanceOptions
from scr_models.zoo.distance.strata import with_named_strata
from scr_models.zoo.distance.transects import Transects
from scr_models.zoo.integrated.options import IntegratedOptions
from scr_models.zoo.integrated.part import Curve, Living, Part


class TransectsInHabitat(Transects):
    """The density on each transect is the population's. That is of animals, so the groups are fewer by their size."""

    def __init__(self, description: Description, population: Description, size_name: str) -> None:
        super().__init__(description)
        self.population, self._size_name = population, size_name

    def mean_size(self, values: Values, xp: Backend) -> Array:
        bias = values.get(self._size_name.replace("size", SIZE_BIAS, 1), 1.0)
        for trait in self.description.traits:
            if trait.name == self._size_name:
                kinds = self.description.kinds
                sizes = trait.values[kinds.table[:, self.description.traits.index(trait)]].astype(float)
                return (xp.exp(self.description.kind_weights(values, xp)) * (sizes * kinds.in_population)).sum() * bias
        return float(self.data.animals["size"].mean()) if "size" in self.data.animals else 1.0

    def present(self, values: Values, xp: Backend) -> Array:
        relative, whole = (
            self.description.predictors["D"].linked(values, xp),
            self.population.habitat.log_mass(values, xp),
        )
        by_class = self.population.expected_total(values, xp) * xp.exp(relative - logsumexp(whole, xp))
        density = by_class.reshape((-1, len(self.counts))).sum(axis=0)
        return density * as_data(self.data.transect_areas, xp) / self.mean_size(values, xp)


class Lines(Part):
    container = Distances
    data: Distances

    def _column(self, *names: str) -> pd.Series | None:
        table = self.data.transects
        return next((table[column] for column in table.columns[3:] if column.casefold() in names), None)

    @property
    def xy(self) -> np.ndarray | None:
        return self.data.transect_xy

    @property
    def plane(self) -> Plane | None:
        return self.data.plane

    def settled(self, plane: Plane, sessions: list[str]) -> Self:
        if (own := self.data.plane) is None or (xy := self.xy) is None:
            return self
        x, y = own.convert(xy, plane).T
        data = replace(self.data, transects=self.data.transects.assign(x=x, y=y), plane=plane, paths=None)
        return type(self)(self.name, data)

    def detectors(self, session: int) -> pd.DataFrame:
        xy = np.zeros((0, 2)) if self.xy is None else self.xy
        return pd.DataFrame({"trap": self.data.transects["transect"][: len(xy)], "x": xy[:, 0], "y": xy[:, 1]})

    def detection(self, given: str | None) -> tuple[str, list[str]]:
        key = Key.chosen(given, None)
        return key.name, key.parameters

    def _sessions(self, population: Description) -> np.ndarray:
        """Each transect's session. Where density is the same in all, any will do."""
        names, effects = population.data.sessions, population.predictors["D"].effects
        by_session = {"session", SESSION_TREND, *session_covariates(population.data)}
        if len(names) > 1 and (stated := self._column("session", "year")) is not None:
            return level_places("session", stated, np.array(names, dtype=object), "its transects")
        if len(names) > 1 and {name.casefold() for name in effects} & set(map(str.casefold, by_session)):
            raise DataError(
                f"Density differs between the sessions {listing(names)}, but the transects do not say which they are "
                "of. Give them a column named year, with those labels."
            )
        return np.zeros(len(self.data.transects), dtype=int)

    def cells(self, population: Description) -> np.ndarray | None:
        """The cell that each transect lies in, among those of all sessions; None if they have no coordinates."""
        if (xy := self.xy) is None:
            return None
        sessions, cells = self._sessions(population), np.zeros(len(xy), dtype=int)
        for session, space in enumerate(population.spaces):
            if len(here := np.flatnonzero(sessions == session)):
                cells[here] = (
                    population.habitat.starts[session] + cells_under(self.data, xy[:, None], space, here)[:, 0]
                )
        return cells

    def covariates(self, population: Description) -> pd.DataFrame:
        """Each transect's own; and for the rest, those of its session, and of the cell that it lies in."""
        sessions, table = self._sessions(population), self.data.transects.iloc[:, 3:].reset_index(drop=True)
        of_sessions = session_covariates(population.data) | {"session": population.data.sessions}
        others = pd.DataFrame({name: np.asarray(values)[sessions] for name, values in of_sessions.items()})
        others[SESSION_TREND] = sessions
        if (cells := self.cells(population)) is not None:
            of_cells = pd.concat([space.covariates for space in population.spaces], ignore_index=True)
            others = others.assign(**of_cells.iloc[cells].reset_index(drop=True))
        own = set(map(str.casefold, table))
        return table.assign(**{name: values for name, values in others.items() if str(name).casefold() not in own})

    def _check_what_is_counted(self, population: Description) -> None:
        if self.data.observers:
            raise DataError("It has two observers, which integrated does not take. Fit it with distance_sampling.")
        if self.data.stated_multipliers:
            raise DataError(
                f"It has the multiplier {listing(self.data.stated_multipliers)}, so it does not count animals, and "
                "integrated applies no multipliers. Take the multiplier into each transect's effort."
            )
        strata, area = self.data.strata["area"].sum(), population.spaces[0].area
        if strata > 0 and not 0.8 < strata / area < 1.25:
            warn(
                f"The strata of {self.name} cover {figure(strata)} km², and the state-space {figure(area)} km². Their "
                "areas are not used: N is of the state-space, and the transects are taken to sample land like it."
            )

    @property
    def has_counts(self) -> bool:
        return True

    def own_design(self, detection: str, formulas: Mapping[str, Formula], population: Description) -> SurveyDesign:
        self._check_what_is_counted(population)
        data = with_named_strata(self.data, formulas, of_transects=True)
        sizes = {"size": None} if "size" in data.animals and data.animals["size"].nunique() > 1 else None
        own = DensityOnTransects.with_counts(data, Key.chosen(detection, None), formulas, sizes, "poisson").description
        table, density = self.covariates(population), population.predictors["D"]
        for trait in reversed(population.layered_traits):
            table = pd.concat([table.assign(**{trait.name: level}) for level in trait.values], ignore_index=True)
        rows = design_at(density, table, "its table of transects") if density.width else np.zeros((len(table), 0))
        predictors = {role: one.named(f"{role}_{self.name}") for role, one in own.predictors.items() if role != "D"}
        renamed = [replace(trait, name=f"{trait.name}_{self.name}") for trait in own.traits]
        traits = joined(renamed, [trait.name for trait in renamed if has_prior(trait.name)])
        predictors["D"] = replace(density, matrix=rows)
        return SurveyDesign(detection, predictors, own.settings, traits, typical_sigma=own.typical_sigma)

    def allowing(
        self, design: SurveyDesign, formulas: Mapping[str, Formula], population: Description, counts: str | None
    ) -> SurveyDesign:
        own = Description("integrated", self.data, design.detection, design.predictors, design.settings)
        if factor := size_bias(own, formulas, f" in {self.name}"):
            design = replace(design, factors={f"{SIZE_BIAS}_{self.name}": tuple(factor)})
        if counts is None and is_given("dispersion"):
            return replace(design, counts="negative_binomial")
        of_density = design.predictors["D"].matrix[: len(self.data.transects)]
        return design if counts else replace(design, counts=counts_between_transects(own, of_density, self.name))

    @cached_property
    def support(self) -> TransectsInHabitat:
        design, counts = self.design, self.design.counts or IntegratedOptions.of(self.population).counts or "poisson"
        own = Description(
            "integrated", self.data, design.detection, self.predictors, design.settings, design.typical_sigma
        )
        own = replace(own, traits=design.traits, options=DistanceOptions(counts=counts), fixed=self.population.fixed)
        return TransectsInHabitat(own, self.population, f"size_{self.name}")

    def defaults(self) -> dict[str, Default]:
        defaults = DensityOnTransects(self.support.description).defaults()
        named = {predictor.name: defaults[role] for role, predictor in self.predictors.items()}
        return named | {name: default for name, default in defaults.items() if name == "dispersion"}

    def further_parameters(self) -> list[Parameter]:
        factors = [Factor(*numbers).parameter(name) for name, numbers in self.design.factors.items()]
        return trait_parameters(self.support.description) + factors

    def unit(self, role: str) -> str | None:
        return self.data.units if role == "sigma" else None

    def surveyed(self, values: Values) -> pd.DataFrame:
        return self.covariates(self.population)

    def findings(self, values: Values) -> Iterator[Finding]:
        return check_dispersion(self.support, values)

    def questions(self) -> dict[str, str]:
        return {"encounter rate": "Do the transects vary no more than chance allows?"}

    def fit_tests(self, draws: Draws) -> list[FitTest]:
        return [partial(distance_histogram, self.support), partial(transect_counts, self.support)]

    def curve(self, draws: Sequence[Values]) -> Curve:
        support, distance, curves = self.support, np.linspace(self.data.left, self.data.width, 120), []
        for values in draws:
            numbers = support.numbers_present(values)
            curves.append(numbers @ np.exp(support.log_seen(values, distance)) / numbers.sum())
        return Curve(distance * METRES[self.data.units], np.array(curves))

    def papers(self) -> Iterator[Paper]:
        yield from (papers.DISTANCE_BOOK, papers.DENSITY_SURFACE)

    def sentence(self) -> str:
        data = self.data
        return (
            f"The survey {self.name} had the distances to {data.n} groups from {len(data.transects)} {data.transect} "
            f"transects; its detection function was {self.design.detection.replace('_', ' ')}."
        )

    def simulate(self, values: Values, living: Living, rng: np.random.Generator) -> Distances:
        """Its groups are drawn from the density, apart from the marked animals."""
        data, support, description = self.data, self.support, self.support.description
        on = np.repeat(np.arange(len(data.transects)), support.draw_counts(support.present(values, np), values, rng))
        kinds, power = pick(description.layer_shares(values), rng, len(on)), 1 if data.transect == "line" else 2
        away = rng.uniform(data.left**power, data.width**power, len(on)) ** (1 / power)
        profiles = kinds * support.n_settings + description.settings[0][on, 0]
        seen = rng.random(len(on)) < np.exp(support.log_seen(values, away, np, profiles))
        on, kinds, away = (part[seen][np.argsort(away[seen])] for part in (on, kinds, away))
        place = np.searchsorted(data.bins, away)
        low, high = (data.bins[place - 1], data.bins[place]) if len(data.bins) else (away, away)
        groups = pd.DataFrame(
            {"session": data.animals["session"].iloc[0], "individual": np.arange(1, len(on) + 1).astype(str)}
        )
        groups = groups.assign(**data.animals.filter(["size"]).mean())
        for trait, codes in zip(description.traits, description.kinds.table[kinds].T, strict=True):
            groups[trait.name.removesuffix(f"_{self.name}")] = trait.values[codes]
        return replace(data, detections=pd.DataFrame({"low": low, "high": high, "transect": on}), animals=groups)
