"""The population of distance sampling: the groups in the covered area, and the study area that they stand for."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from scr_models import papers
from scr_models.formulas.new_rows import design_at
from scr_models.formulas.predictors import Predictor
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.model.defaults import Default
from scr_models.model.draws import Draws
from scr_models.model.notes import (
    Check,
    Derived,
    Estimate,
    Finding,
    LongTail,
    Mass,
    Note,
    Quantity,
    Realised,
    ReportTable,
    Statistic,
    Total,
    Units,
)
from scr_models.model.protocols import Drawn, Extent, ended
from scr_models.model.quantities import abundances, realised_counts
from scr_models.model.specification import Specification
from scr_models.model.states import States
from scr_models.parameters.algebra import Values, logsumexp
from scr_models.parameters.priors import Parameter
from scr_models.space.statespace import StateSpace
from scr_models.surveys.transects.checks import check_encounter_rate
from scr_models.surveys.transects.counts import TransectCounts
from scr_models.surveys.transects.estimates import horvitz_thompson, mean_size
from scr_models.surveys.transects.sightings import Sightings
from scr_models.surveys.transects.strata import check_coverage, class_areas, has_whole_area, over_all_strata
from scr_models.surveys.transects.strip import BETWEEN, SIZE_BIAS, adjustment_weights
from scr_models.surveys.transects.totals import transect_totals, with_leading
from scr_models.surveys.transects.variance import encounter_rate_total, variance_table


@dataclass(frozen=True, eq=False)
class SizesSeen:
    """The sizes of the groups, from those that were seen."""

    survey: Sightings | TransectCounts

    def mean(self, values: Values) -> Total:
        strip = self.survey.strip
        if not (strip.sizes and isinstance(self.survey, TransectCounts)):
            return mean_size(strip, values)
        mean = np.average(strip.sizes.mean(values), weights=self.survey.present(1.0, values, np))
        return Total(mean * strip.size_bias(values), 0.0)

    def at(self, table: pd.DataFrame) -> Callable[[Values], np.ndarray]:
        strip = self.survey.strip
        if not (sizes := strip.sizes):
            return lambda values: np.full(len(table), self.mean(values).value)
        matrix = design_at(sizes.predictor, table, "the state-space")
        return lambda values: sizes.mean(values, matrix) * strip.size_bias(values)

    def relative(self, values: Values, kinds: np.ndarray) -> float:
        strip = self.survey.strip
        seen = strip.groups.seen(values)
        sizes = strip.data.animals["size"].to_numpy(dtype=float)
        known = np.isfinite(sizes)
        chosen = (seen.weights * kinds[strip.groups.profiles.places // strip.n_settings]).sum(axis=1)
        if not chosen[known].any():
            return 1.0
        own, overall = (np.average(sizes[known], weights=(one / seen.chance)[known]) for one in (chosen, 1))
        return float(own / overall)


@dataclass(frozen=True, eq=False)
class StudyArea:
    survey: Sightings | TransectCounts
    # The ending of the totals that N and D are: "_robust", "_all_strata" or both. None for the covered area's own.
    leading: str | None = None
    landscape: StateSpace | None = None  # what maps and regions are of, unless another is given
    predictors: ClassVar[dict[str, Predictor]] = {}
    defaults: ClassVar[dict[str, Default]] = {}
    parameters: ClassVar[tuple[Parameter, ...]] = ()
    coords: ClassVar[dict[str, Sequence[str]]] = {}
    timeline: ClassVar[None] = None

    @property
    def states(self) -> States:
        return self.survey.states

    @property
    def extrapolates(self) -> bool:
        """Whether N is worked out from the number that the likelihood sees, which is then `N_counted`."""
        return self.leading is not None or bool(self.survey.strip.multipliers)

    @property
    def _of_all_strata(self) -> bool:
        return "_all_strata" in (self.leading or "")

    @cached_property
    def extent(self) -> Extent:
        data = self.survey.data
        covered = np.array([data.covered_area])
        individuals = "_individuals" if "size" in data.animals else ""
        has_area = has_whole_area(data) or (len(data.strata) == 1 and data.strata["area"].notna().all())
        ending = individuals + "_all_strata" * bool(has_area)
        return Extent(
            areas=covered,
            reported_areas=np.array([data.strata["area"].sum()]) if self._of_all_strata else covered,
            bounded="N_counted" if self.extrapolates else "N",
            things="animals" if self.survey.strip.multipliers else "groups",
            headline=(f"N{ending}", f"D{ending}") if ending else (),
            divisors=tuple(self.survey.strip.multipliers),
            landscape=self.landscape,
        )

    @property
    def groups(self) -> SizesSeen | None:
        return SizesSeen(self.survey) if "size" in self.survey.data.animals else None

    @cached_property
    def _class_areas(self) -> np.ndarray | None:
        return class_areas(self.survey.data, self.states.classes)[None] if self.states.classes.labels else None

    def _over_covered(self, values: Values, xp: Backend) -> Array:
        """The density that is reported, over that of the covered area."""
        strip = self.survey.strip
        factor = values.get(ended(BETWEEN, strip.name), 1.0)
        if not self._of_all_strata:
            return factor
        varies = any(one.width for role, one in strip.predictors.items() if role not in ("D", "size"))
        varies = varies or bool(strip.revisits)
        chances = strip.groups.group_chances(values, xp) if varies else as_data(np.ones(strip.data.n), xp)
        return factor * over_all_strata(strip.data, chances, xp)

    def _varying_density(self, total: Array, values: Values, matrix: np.ndarray, xp: Backend) -> Array:
        assert isinstance(self.survey, TransectCounts)
        relative = self.survey.predictors["D"].linked(values, xp, matrix)
        return (
            xp.log(total / self.survey.strip.divisor(values))
            + relative
            - logsumexp(self.survey.log_mass(values, xp), xp)
        )

    def _derived(self, total: Array, values: Values, xp: Backend) -> dict[str, Quantity]:
        strip = self.survey.strip
        expected = total / strip.divisor(values) if strip.multipliers else total
        quantities = abundances(self.states, expected, self.extent.areas, self._class_areas, values, xp)
        if self.leading is not None:
            density = quantities["E_D"].value * self._over_covered(values, xp)
            factor = values[ended(BETWEEN, strip.name)]
            quantities = {name: one._replace(value=one.value * factor) for name, one in quantities.items()}
            quantities |= {
                "E_N": Quantity(density * float(np.array(self.extent.reported_areas).sum())),
                "E_D": Quantity(density),
            }
        quantities |= adjustment_weights(strip, values, xp)
        if "D" in strip.predictors and strip.predictors["D"].width:
            quantities["D0"] = Quantity(
                xp.exp(self._varying_density(total, values, strip.predictors["D"].zero_row, xp)[0])
            )
        return quantities

    @cached_property
    def _covered_area(self) -> float:
        return self.survey.data.covered_area

    def log_density(self, total: Array, values: Values, matrix: np.ndarray) -> np.ndarray:
        if matrix.shape[1]:
            return self._varying_density(total, values, matrix, np)
        covered = total / self.survey.strip.divisor(values) / self._covered_area
        return np.full(len(matrix), np.log(covered * self._over_covered(values, np)))

    def _of_counts[Value](self, totals: Mapping[str, Value]) -> dict[str, Value]:
        """Modelled counts hold the variation between transects, and where they have any, so do the strata."""
        if not isinstance(self.survey, TransectCounts):
            return dict(totals)
        kept = {name: total for name, total in totals.items() if not name.endswith("_robust")}
        robust = {name.replace("_robust", "", 1): one for name, one in kept.items() if "_robust_" in name.split("[")[0]}
        return kept | robust if self.survey.is_overdispersed else kept

    def realised(self, draws: Draws, drawn: Drawn, rng: np.random.Generator) -> dict[str, xr.DataArray]:
        strip = self.survey.strip
        totals = realised_counts(draws, drawn.N, self.extent.areas)
        counted = {"N_counted": totals["N"]} if self.extrapolates else {}
        if drawn.by_class is not None:
            totals |= realised_counts(draws, drawn.by_class, self._class_areas, "class")
        totals |= self._of_counts(transect_totals(draws, drawn, rng))
        if ended(SIZE_BIAS, strip.name) in draws.parameters:
            factor = draws.labelled(strip.size_bias(draws.parameters))
            totals |= {name: total * factor for name, total in totals.items() if "_individuals" in name}
        if strip.multipliers:
            divisor = draws.labelled(strip.divisor(draws.parameters))
            totals = {name: total / divisor for name, total in totals.items()}
        return with_leading(totals, self.leading) | counted

    def _estimated(self, spec: Specification, values: Values) -> dict[str, Total]:
        overdispersed = isinstance(self.survey, TransectCounts) and self.survey.is_overdispersed
        totals = horvitz_thompson(self.survey.strip, values, overdispersed=overdispersed)
        return with_leading(self._of_counts(totals), self.leading)

    def _detection(self, spec: Specification, values: Values) -> dict[str, Quantity]:
        strip = self.survey.strip
        data = strip.data
        chance = self.survey.mean_chance(values)
        quantities = {"p_detected": Quantity(chance, link="logit")}
        if data.transect == "line":
            quantities["effective_strip_width"] = Quantity(chance * (data.width - data.left))
        else:
            quantities["effective_radius"] = Quantity(np.sqrt(chance * (data.width**2 - data.left**2)))
        if strip.observers:
            numbers = strip.groups.numbers_present(values)
            on_transect = numbers @ np.exp(strip.curve.log_seen(values, np.zeros(1)))[:, 0] / numbers.sum()
            quantities["p_on_transect"] = Quantity(on_transect, link="logit")
        return quantities

    def _statistics(self, values: Values) -> dict[str, Total]:
        size = {"mean_size": self.groups.mean(values)} if self.groups and not self.survey.strip.sizes else {}
        return {"encounter_rate": encounter_rate_total(self.survey.data)} | size

    def _check_design(self, spec: Specification, values: Values) -> Iterator[Finding]:
        if self.leading is None:
            yield from check_encounter_rate(self.survey.data) if isinstance(self.survey, Sightings) else ()
            yield from check_coverage(self.survey.data, self.survey.strip.groups.seen(values).chance)

    def variances(self, draws: Draws) -> pd.DataFrame:
        return variance_table(self.survey, self.groups, draws, of_all_strata=self._of_all_strata)

    def notes(self) -> Iterator[Note]:
        yield Derived(self._derived)
        data = self.survey.data
        questions = {}
        if len(data.transects) > 1:
            yield papers.ENCOUNTER_RATE
            questions["encounter rate"] = "Do the intervals allow for the variation between transects?"
        if has_whole_area(data):
            questions["strata"] = "Is density that of all the strata?"
        yield Check(questions, self._check_design)
        yield LongTail(4.0)
        yield from [Mass(self.survey.log_mass)] if isinstance(self.survey, TransectCounts) else []
        yield Realised(self._estimated)
        yield Estimate(self._detection)
        yield Statistic(self._statistics)
        yield ReportTable("Where the uncertainty of density comes from", self.variances)
        units = {
            "encounter_rate": "groups per km" if data.transect == "line" else "groups per visit",
            "p_on_transect": "probability of being counted at distance 0",
            "mean_size": "individuals per group",
            "effective_strip_width": data.units,
            "effective_radius": data.units,
        }
        in_strips = () if self.survey.strip.multipliers else ("N_counted", "E_N_counted")
        yield Units(units | dict.fromkeys(in_strips, "groups in the strips"))
