"""Distance sampling with one density over the covered area."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from scr_models import papers
from scr_models.data.distances import Distances
from scr_models.data.layout import Layout
from scr_models.data.plotting import Axes
from scr_models.data.survey import Survey
from scr_models.errors import DataError, choose, figure, listing
from scr_models.formulas.parsing import Formula
from scr_models.formulas.profiles import DetectionDesign, Vocabulary, design_over, detection_profiles
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.likelihood.bursts import COUNTS
from scr_models.modelling.defaults import Default, beta, log_normal, model_parameters
from scr_models.modelling.description import Description
from scr_models.modelling.draws import Detected, Draws
from scr_models.modelling.family import Family, FitTest, Total
from scr_models.modelling.findings import Finding
from scr_models.modelling.quantities import Quantity
from scr_models.modelling.support import Support, one_trap
from scr_models.papers import Paper
from scr_models.parameters.algebra import Values
from scr_models.parameters.covariates import Covariates
from scr_models.parameters.priors import Parameter
from scr_models.results.fitted import Fitted
from scr_models.zoo.distance.adjustments import checked_orders, coefficients
from scr_models.zoo.distance.allowances import BETWEEN, SIZE_BIAS, Factor
from scr_models.zoo.distance.checks import check_encounter_rate, distance_histogram, within_strata
from scr_models.zoo.distance.estimates import horvitz_thompson, mean_size
from scr_models.zoo.distance.observer_checks import plot_observers, who_saw
from scr_models.zoo.distance.observers import formula_of_p0, of_covariates, p0_predictor
from scr_models.zoo.distance.options import DistanceOptions
from scr_models.zoo.distance.plots import plot_against_distances
from scr_models.zoo.distance.strata import check_coverage, has_whole_area, over_all_strata
from scr_models.zoo.distance.support import Strip
from scr_models.zoo.distance.totals import transect_totals, with_leading
from scr_models.zoo.distance.variance import encounter_rate_total, variance_table

# Group sizes and sea states are a few numbers with no usual distribution, so each gets its own share.
WORDS = Vocabulary((), n_nodes=65, most_levels=20, most_counts=100)


class Key(NamedTuple):
    name: str
    orders: tuple[int, ...]  # of its cosines
    independence: str | None = None  # of two observers

    @classmethod
    def chosen(cls, detection: str | None, adjustments: Sequence[int] | None, independence: str | None = None) -> Self:
        if independence == "full":
            if detection is not None or adjustments is not None:
                raise DataError(
                    "Under full independence the detection function follows from p0, so there is no key. Leave "
                    "detection= and adjustments= out, or use independence='point'."
                )
            return cls("uniform", (), independence)
        keys = "halfnormal", "hazard_rate", "exponential", "uniform"
        name = choose("detection function", detection or "halfnormal", keys)
        return cls(name, checked_orders(adjustments, name), independence)

    @property
    def own_parameters(self) -> list[str]:
        return {"hazard_rate": ["sigma", "shape"], "uniform": []}.get(self.name, ["sigma"])

    @property
    def parameters(self) -> list[str]:
        return [*self.own_parameters, *(["p0"] if self.independence else [])]

    def design(
        self,
        data: Distances,
        groups: Survey,
        layout: Layout,
        formulas: Mapping[str, Formula],
        covariates: Covariates,
        words: Vocabulary,
    ) -> DetectionDesign:
        """`groups` and `layout` hold the covariates that the formulas may name."""
        used = [formulas[name] for name in self.own_parameters if name in formulas]
        used += [of_covariates(formula_of_p0(formulas))] if self.independence else []
        profiles = detection_profiles(groups, [layout], used, covariates, words)
        design = design_over(profiles, formulas, self.own_parameters)
        if self.independence:
            design.predictors["p0"] = p0_predictor(data, formula_of_p0(formulas), profiles)
        return design


class DistanceSampling(Family):
    names: ClassVar[tuple[str, ...]] = ("distance_sampling",)
    support_type: ClassVar[type[Support]] = Strip
    options_type = DistanceOptions
    support: Strip
    title = "distance sampling"
    assumption = "The model assumes that transects were placed at random, and that no animal moved before it was seen."
    likelihood_name = "Distances"
    things = "groups"

    def __init__(self, description: Description) -> None:
        super().__init__(description)
        self.options = DistanceOptions.of(description)
        self.things = "animals" if self.options.multipliers else "groups"
        self.whole_population = "N_counted" if self.options.extrapolates else "N"

    def defaults(self) -> dict[str, Default]:
        return {
            "sigma": log_normal(self.data.width / 2, 1.25, slope_sd=1),
            "shape": log_normal(3.0, 0.75, slope_sd=1),
            "p0": beta(1, 1, slope_sd=2.5),
        }

    @cached_property
    def parameters(self) -> list[Parameter]:
        parameters = model_parameters(self.description, self.defaults())
        if orders := [str(order) for order in self.options.adjustments]:
            zeros = np.zeros(len(orders))
            parameters.append(
                Parameter(
                    "cosine_z",
                    "identity",
                    partial(pm.Normal.dist, zeros, 1.0),
                    zeros,
                    "order",
                    orders,
                    standardised=True,
                )
            )
        for name, (mean, sd) in self.options.multipliers.items():
            parameters.append(Parameter(name, "log", log_normal(mean, sd).prior, mean, spread=sd, from_elsewhere=True))
        return parameters + [Factor(*numbers).parameter(name) for name, numbers in self.options.factors.items()]

    @classmethod
    def of(cls, data: Distances, key: Key, formulas: Mapping[str, Formula], covariates: Covariates) -> Self:
        return cls(cls.described(data, key, key.design(data, data, one_trap(), formulas, covariates, WORDS)))

    @classmethod
    def described(cls, data: Distances, key: Key, design: DetectionDesign) -> Description:
        if key.orders and any(design.predictors[name].width for name in key.own_parameters):
            raise DataError(
                "Adjustments cannot be combined with covariates on sigma or shape: one series cannot keep every "
                "group's curve falling. Use one or the other, and compare the fits."
            )
        return Description(
            cls.names[0],
            data,
            key.name,
            typical_sigma=data.width / 2,
            options=DistanceOptions(key.orders, independence=key.independence),
            **design._asdict(),
        )

    def coords(self) -> dict[str, list[str]]:
        return super().coords() | (
            {"order": list(map(str, self.options.adjustments))} if self.options.adjustments else {}
        )

    def derived(self, values: Values, xp: Backend) -> dict[str, Quantity]:
        quantities = super().derived(values, xp)
        if self.options.adjustments:
            weights = coefficients(self.description, values, self.support.theta(values, xp)[:, 0], xp)
            quantities["cosine_coef"] = Quantity(weights, ("order",), "identity")
        return quantities

    def extra_quantities(self, draws: Draws, detected: Detected, rng: np.random.Generator) -> dict[str, xr.DataArray]:
        return transect_totals(draws, detected, rng)

    def finished(self, draws: Draws, totals: dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
        counted = {"N_counted": totals["N"]} if self.options.extrapolates else {}
        if SIZE_BIAS in draws.parameters:
            factor = draws.labelled(draws.parameters[SIZE_BIAS])
            totals = totals | {name: total * factor for name, total in totals.items() if "_individuals" in name}
        if self.options.multipliers:
            divisor = draws.labelled(self.description.divisor(draws.parameters))
            totals = {name: total / divisor for name, total in totals.items()}
        return with_leading(totals, self.options.leading) | counted

    @property
    def reported_areas(self) -> np.ndarray:
        return np.array([self.data.strata["area"].sum()]) if self.options.of_all_strata else self.support.areas

    def _over_covered(self, values: Values, xp: Backend) -> Array:
        """The density that is reported, over that of the covered area."""
        factor = values.get(BETWEEN, 1.0)
        if not self.options.of_all_strata:
            return factor
        varies = any(one.width for name, one in self.description.predictors.items() if name not in ("D", "size"))
        chances = self.support.group_chances(values, xp) if varies else as_data(np.ones(self.data.n), xp)
        return factor * over_all_strata(self.data, chances, xp)

    def abundances(self, values: Values, xp: Backend) -> dict[str, Quantity]:
        quantities = super().abundances(values, xp)
        if self.options.leading is None:
            return quantities
        density = quantities["E_D"].value * self._over_covered(values, xp)
        by_class = {name: one._replace(value=one.value * values[BETWEEN]) for name, one in quantities.items()}
        return by_class | {"E_N": Quantity(density * self.reported_areas[0]), "E_D": Quantity(density)}

    def linked(self, name: str, values: Values, matrix: np.ndarray) -> np.ndarray:
        linked = super().linked(name, values, matrix)
        return linked + np.log(self._over_covered(values, np)) if name == "D" else linked

    def headline(self) -> list[str]:
        individuals = "_individuals" if "size" in self.data.animals else ""
        if has_whole_area(self.data) or (len(self.data.strata) == 1 and self.data.strata["area"].notna().all()):
            return [f"N{individuals}_all_strata", f"D{individuals}_all_strata"]
        return ["N_individuals", "D_individuals"] if individuals else []

    def detectability(self, values: Values) -> dict[str, Quantity]:
        data, chance = self.data, self.support.mean_chance(values)
        if data.transect == "line":
            reach = {"effective_strip_width": Quantity(chance * (data.width - data.left))}
        else:
            reach = {"effective_radius": Quantity(np.sqrt(chance * (data.width**2 - data.left**2)))}
        quantities = {"p_detected": Quantity(chance, link="logit")} | reach
        if self.support.observers:
            numbers = self.support.numbers_present(values)
            on_transect = numbers @ np.exp(self.support.log_seen(values, np.zeros(1)))[:, 0] / numbers.sum()
            quantities["p_on_transect"] = Quantity(on_transect, link="logit")
        return quantities

    def survey_statistics(self, values: Values) -> dict[str, Total]:
        size = None if "size" in self.description.predictors else self.group_size(values)
        return {"encounter_rate": encounter_rate_total(self.data)} | ({"mean_size": size} if size else {})

    def tables(self, draws: Draws) -> dict[str, pd.DataFrame]:
        assert isinstance(draws, Fitted)
        return {"Where the uncertainty of density comes from": variance_table(draws)}

    def plots(self) -> dict[str, Callable[..., Axes]]:
        return {"Each observer's detection, given the other's": plot_observers} if self.data.observers else {}

    def unit(self, name: str) -> str | None:
        units = {
            "encounter_rate": "groups per km" if self.data.transect == "line" else "groups per visit",
            "p_on_transect": "probability of being counted at distance 0",
            "size_coef": "log (size - 1) per unit of the term",
            "companions": "other animals in a group",
        }
        units |= dict.fromkeys(["p0", "p0_centred"], "probability that one observer sees a group")
        units |= dict.fromkeys([BETWEEN, SIZE_BIAS], "ratio")
        units |= {} if self.options.multipliers else dict.fromkeys(["N_counted", "E_N_counted"], "groups in the strips")
        units |= dict.fromkeys(["size", "mean_size"], "individuals per group")
        return self.data.units if name.startswith("effective_") else units.get(name)

    def estimated_totals(self, values: Values) -> dict[str, Total]:
        return with_leading(self._every_total(values), self.options.leading)

    def _every_total(self, values: Values) -> dict[str, Total]:
        return horvitz_thompson(self.support, values)

    def group_size(self, values: Values) -> Total | None:
        return mean_size(self.support, values)

    def relative_size(self, values: Values, kinds: np.ndarray) -> float:
        seen, sizes = self.support.seen(values), self.data.animals["size"].to_numpy(dtype=float)
        chosen = (seen.weights * kinds[self.support.profiles.places // self.support.n_settings]).sum(axis=1)
        weights, known = 1 / seen.chance, np.isfinite(sizes)
        if not chosen[known].any():
            return 1.0
        own, overall = (np.average(sizes[known], weights=one[known]) for one in (weights * chosen, weights))
        return float(own / overall)

    def check_estimate(self, values: Values) -> Iterator[Finding]:
        yield from check_encounter_rate(self.data) if self.options.leading is None else ()
        yield from self.check_design(values)

    def check_design(self, values: Values) -> Iterator[Finding]:
        yield from check_coverage(self.data, self.support.seen(values).chance) if self.options.leading is None else ()

    def loo_warning(self) -> str | None:
        rate, of_cues = (
            within_strata(self.data),
            self.data.transect == "point" and (self.options.multipliers or self.data.stated_multipliers),
        )
        if not (of_cues or (rate.matters and rate.dispersion > 10)):
            return None
        return (
            "These detections look like snapshots or cues, many of them of one animal, but LOO and WAIC take each to "
            "be independent. So they favour complex curves, and their errors are too small. Fit "
            "counts='negative_binomial', which leaves out a transect at a time."
        )

    def questions(self) -> dict[str, str]:
        replicated = len(self.data.transects) > 1
        asked = {"encounter rate": "Do the intervals allow for the variation between transects?"} if replicated else {}
        return asked | ({"strata": "Is density that of all the strata?"} if has_whole_area(self.data) else {})

    def papers(self) -> Iterator[Paper]:
        yield papers.DISTANCE_BOOK
        yield from [papers.TWO_OBSERVERS] if self.data.observers else []
        yield from [papers.ENCOUNTER_RATE] if len(self.data.transects) > 1 else []

    def methods(self) -> Iterator[str]:
        options = self.options
        yield from super().methods()
        if self.description.detection == "uniform" and options.independence != "full":
            yield "The key was uniform."
        if not (observers := self.data.observers):
            yield "Detection was taken to be certain on the transect."
        else:
            design = (
                "One observer set trials for the other"
                if observers.are_trials
                else "Two observers searched independently"
            )
            where = (
                "on the transect (point independence)"
                if options.independence == "point"
                else "at every distance (full independence)"
            )
            yield f"{design}, and their detections were taken to be independent {where}."
        if "size" in self.description.predictors:
            yield "A group's size less one was negative binomial."
        if options.adjustments:
            yield f"The key had cosine adjustments of order {listing(options.adjustments)}."
        if options.counts:
            yield f"The transects' counts were {COUNTS[options.counts]}."
        if options.multipliers:
            means = (f"{name} ({figure(mean)})" for name, (mean, _) in options.multipliers.items())
            yield f"Totals were divided by {listing(means)}."

    def fit_tests(self, draws: Draws) -> list[FitTest]:
        tests = [distance_histogram, *([who_saw] if self.data.observers else [])]
        return [partial(test, self.support) for test in tests]

    def plot_detection(self, draws: Draws, ax: Axes | None) -> Axes:
        return plot_against_distances(self.support, draws, ax)
