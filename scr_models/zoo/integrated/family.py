"""The family of integrated models, which asks each of its surveys in turn."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from scr_models.data.plotting import Axes, axes, plain
from scr_models.errors import DataError, listing
from scr_models.maps.abundance import Causes, CellCounts
from scr_models.maps.curve_plots import plot_band
from scr_models.modelling.defaults import Default, model_parameters, size_parameter, slopes_only
from scr_models.modelling.description import Description
from scr_models.modelling.draws import Completion, Draw, Draws
from scr_models.modelling.family import Family, FitTest, Tally
from scr_models.modelling.findings import Finding
from scr_models.modelling.observed import observed_coords, observed_values
from scr_models.modelling.replicates import Strata
from scr_models.papers import Paper
from scr_models.parameters.algebra import Values
from scr_models.parameters.covariates import Trait
from scr_models.parameters.priors import Parameter
from scr_models.results.fitted import Fitted
from scr_models.results.tallies import animal_sessions, clustering
from scr_models.sampling.exact import realised, undetected_numbers
from scr_models.zoo.integrated.agreement import Alone, alone, check_agreement, contributions
from scr_models.zoo.integrated.joining import overlapping, overstated_by, parts_of
from scr_models.zoo.integrated.options import IntegratedOptions
from scr_models.zoo.integrated.part import Marked, Part
from scr_models.zoo.integrated.support import AllSurveys
from scr_models.zoo.spatial.checks import check_extrapolation, check_recaptures, of_habitat


class SurveyDraw(Draw):
    """One draw as one survey sees it. Its animals' classes and centres are drawn from its own records."""

    def __init__(self, draws: Draws, number: int, rng: np.random.Generator) -> None:
        super().__init__(draws, number)
        self._rng = rng

    @cached_property
    def _centres(self) -> np.ndarray:
        engine = self.draws.support.engine
        return engine.centres(self.inputs, self._rng.random((engine.n, 2)))[1]

    @property
    def kinds(self) -> np.ndarray:
        return self._centres[:, 0]

    @property
    def cells(self) -> np.ndarray:
        return self._centres[:, 1]


def _survey_test(part: Part, draws: Draws, draw: Draw, rng: np.random.Generator) -> Iterator[Tally]:
    own = SurveyDraw(draws, draw.number, rng)
    for test in part.fit_tests(draws):
        yield from (tally._replace(name=f"{tally.name}_{part.name}") for tally in test(own, rng))


class UnplacedCounts(CellCounts):
    """Where no survey identifies animals, those that were there are spread as the model expects."""

    def __init__(self, fitted: Fitted, kind: str, session: object = None, animal_class: object = None) -> None:
        super().__init__(fitted, "expected", session, animal_class)
        self.kind = self.checked_kind(kind)

    def causes(self) -> Causes | None:
        return super().causes() if self.kind == "expected" else None

    def smooth(self, draw: int) -> list[np.ndarray]:
        expected = self._expected(draw)
        if self.kind == "expected":
            return expected
        numbers = np.ravel(self.fitted.draws("N")[draw])[self.sessions]
        return [number * cells / cells.sum() for number, cells in zip(numbers, expected, strict=True)]

    def sampled(self, draw: int) -> list[np.ndarray]:
        means = self.smooth(draw)
        if self.kind == "expected":
            return means
        rng = self.fitted.rng(draw)
        return [1.0 * rng.multinomial(round(cells.sum()), cells / max(cells.sum(), 1e-300)) for cells in means]


class Integrated(Family):
    names: ClassVar[tuple[str, ...]] = ("integrated",)
    options_type = IntegratedOptions
    title = "integrated"
    likelihood_name = "LinkedSurveys"
    loo_units = "animals and transects"

    def __init__(self, description: Description) -> None:
        super().__init__(description)
        if not self.data.members:
            self.counts_type = UnplacedCounts

    def require(self, feature: str) -> None:
        if feature.endswith("centres") and not self.data.members:
            raise DataError("No survey of this fit identifies animals, so it has no activity centres.")

    @cached_property
    def parts(self) -> list[Part]:
        return [part.of(self.description) for part in parts_of(self.data.parts)]

    @property
    def marked(self) -> list[Marked]:
        return [part for part in self.parts if isinstance(part, Marked)]

    @cached_property
    def support(self) -> AllSurveys:
        return AllSurveys(self.description, self.parts)

    def defaults(self) -> dict[str, Default]:
        return {name: default for part in self.parts for name, default in part.defaults().items()} | {
            "D": slopes_only(2)
        }

    @cached_property
    def parameters(self) -> list[Parameter]:
        own = [parameter for part in self.parts for parameter in part.further_parameters()]
        return [*model_parameters(self.description, self.defaults()), *own]

    @property
    def size(self) -> Parameter:
        if self.data.members:
            return super().size
        seen = sum(part.data.n * np.mean(part.data.animals.get("size", 1)) for part in self.parts)
        covered = sum(part.data.covered_area for part in self.parts)
        plausible = 2 * max(seen, 1) * self.description.habitat.areas.sum() / covered
        return size_parameter(replace(self.description, start={"p_star": np.array(1 / plausible)}))

    @property
    def recorded_traits(self) -> list[Trait]:
        traits = {trait.name: trait for trait in self.description.traits}
        for part in self.parts:
            for trait in part.design.traits if part not in self.support.linked else ():
                earlier = traits[trait.name].code if trait.name in traits else np.zeros(0)
                traits[trait.name] = replace(trait, code=np.append(earlier, trait.code).astype(int))
        return [trait for trait in traits.values() if (trait.code >= 0).any()]

    def completion(self, draws: Draws, rng: np.random.Generator, cores: int | None) -> Completion | None:
        if self.data.members:
            return None
        habitat, support = self.description.habitat, self.support
        values = [draws.values(draw) for draw in range(draws.size)]
        N = undetected_numbers(draws, np.array([habitat.shares(one, np).sum(axis=1) for one in values]), rng)
        observed = xr.Dataset(
            {name: tuple(y) for name, y in observed_values(support).items()}, observed_coords(support)
        )
        pointwise = [support.further_log_p(one, np)["y"] for one in values]
        scores = draws.log_likelihood(draws.labelled(pointwise, "transect", transect=support.apart[0].units["y"]))
        return Completion(draws.posterior.assign(realised(draws, N)), xr.Dataset(), observed, scores)

    def _alone(self, values: Values) -> dict[str, Alone]:
        parameters = {parameter.name: parameter for parameter in self.parameters}
        estimates = {part.name: alone(part, parameters, values) for part in self.parts} if self.parts[1:] else {}
        return {name: estimate for name, estimate in estimates.items() if estimate}

    def _surveyed(self, values: Values) -> pd.DataFrame:
        return pd.concat([part.surveyed(values) for part in self.parts]).rename(columns=str).infer_objects()

    def check_estimate(self, values: Values) -> Iterator[Finding]:
        return self.findings(values)

    def findings(self, values: Values, leave_out: str = "") -> Iterator[Finding]:
        """`leave_out` names a sigma that some further survey informs too."""
        description, moves = self.description, dict[str, int]()
        for part in self.parts:
            yield from (
                replace(one, problem=f"In the survey {part.name}: {one.problem}") for one in part.findings(values)
            )
        for part in (part for part in self.marked if "sigma" in part.predictors):
            sigma = part.predictors["sigma"].name
            moves[sigma] = moves.get(sigma, 0) + part.moves
        if "sigma" in moves:  # an animal in two surveys has moved between them
            moves["sigma"] += sum(len(part.animals) for part in self.support.linked) - self.data.n
        for sigma, number in moves.items():
            yield from check_recaptures(description, number, sigma) if sigma != leave_out else ()
        yield from check_extrapolation(description, values, partial(self._surveyed, values))
        yield from check_agreement(self._alone(values))
        if overstated := self.overstated():
            yield Finding(
                "overlap", overstated, "Match the IDs if you can; or report one survey's own interval.", serious=False
            )

    def overstated(self) -> str:
        """What is lost by not linking the IDs, if anything."""
        unlinked = self.marked if len(self.data.members) < len(self.marked) else []
        pairs = overlapping(unlinked, self.data.sessions, self.description.typical_sigma)
        return overstated_by([f"{a.name} and {b.name}" for a, b in pairs])

    def questions(self) -> dict[str, str]:
        asked = {topic: text for part in self.parts for topic, text in part.questions().items()}
        asked |= {topic: text for topic, text in of_habitat(self.description).items() if topic == "extrapolation"}
        return asked | ({"agreement": "Do the surveys agree on density and on sigma?"} if self.parts[1:] else {})

    def _combinations(self, draw: Draw, rng: np.random.Generator) -> Iterator[Tally]:
        """How many animals each set of the linked surveys detected, given their centres."""
        support, sessions = self.support, animal_sessions(self.support)
        cells = draw.cells - support.survey.cell_starts[sessions]
        observed = [np.isin(np.arange(self.data.n), part.rows_in(self.data.animals)) for part in support.linked]
        replicated = support.detected_by(draw.values, Strata(sessions, draw.kinds), cells, rng)
        codes = 2 ** np.arange(len(observed))
        yield Tally(
            "surveys_in_common",
            *(np.bincount(codes @ one, minlength=2 * codes[-1]) for one in (np.array(observed), replicated)),
        )

    def tests_of_surveys(self, draws: Draws) -> list[FitTest]:
        """Each survey's own fit tests, on its own records."""
        return [
            partial(_survey_test, part, Draws(draws.idata, part.support, self.all_parameters))
            for part in self.parts
            if part.support.description.n
        ]

    def fit_tests(self, draws: Draws) -> list[FitTest]:
        tests = self.tests_of_surveys(draws)
        tests += [self._combinations] if len(self.data.members) > 1 else []
        return tests + ([clustering(draws)] if self.data.members else [])

    def unit(self, name: str) -> str | None:
        for part in self.parts:
            for role, predictor in part.design.predictors.items():
                if name.removesuffix("_centred") == predictor.name:
                    return part.unit(role)
        return None

    def methods(self) -> Iterator[str]:
        yield from (part.sentence() for part in self.parts)
        if len(self.data.members) > 1:
            yield f"An ID was one animal in {listing(self.data.members)}."
        elif len(self.marked) > 1:
            yield (
                "IDs were not matched between surveys, and N and the realised maps follow the animals of "
                f"{self.data.members[0]}."
            )

    def papers(self) -> Iterator[Paper]:
        return (paper for part in self.parts for paper in part.papers())

    def remarks(self, draws: Draws) -> Iterator[str]:
        values = draws.typical()
        density = self.description.expected_total(values) / self.description.habitat.areas.sum()
        return contributions(self._alone(values), density)

    def plot_detection(self, draws: Draws, ax: Axes | None) -> Axes | None:
        values = [draws.values(draw) for draw in draws.thinned(200)]
        curves = {part.name: curve for part in self.parts if (curve := part.curve(values))}
        if not curves:
            return None
        ax = axes(ax)
        for name, curve in curves.items():
            plot_band(ax, *curve, plain(name))
        ax.set(
            xlabel="distance from the activity centre or the transect (m)", ylabel="chance of detection", xlim=0, ylim=0
        )
        ax.set_title("Detection in each survey: median and 95% interval")
        ax.legend()
        return ax
