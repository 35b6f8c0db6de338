"""The families of life histories: Cormack-Jolly-Seber and Jolly-Seber, with their parts."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import expit

from scr_models import papers
from scr_models.data.seasons import Seasons
from scr_models.errors import DataError, choose, listing
from scr_models.families.description import Description
from scr_models.families.family import Everyone
from scr_models.families.lives.design import LifeDesign
from scr_models.families.lives.support import ConditionalLifeSupport, LifeSupport
from scr_models.families.lives.terms import STATE, TO, columns_used, life_terms, without_individual
from scr_models.families.open.family import REPORTED, Open, open_design, open_formulas
from scr_models.families.open.totals import class_members, realised_totals
from scr_models.families.options import OpenOptions
from scr_models.formulas.blocks import Grouping
from scr_models.formulas.effort import cannot_follow
from scr_models.formulas.new_rows import design_at, level_places
from scr_models.formulas.parsing import Formula, Formulas, formula_texts, has_formula
from scr_models.formulas.predictors import Predictor
from scr_models.formulas.profiles import Vocabulary
from scr_models.likelihood.arrays import Backend
from scr_models.model.defaults import Default, beta, half_normal, model_parameters, slopes_only, trait_parameters
from scr_models.model.draws import Draws
from scr_models.model.notes import Check, Finding, Method, Note, Prediction, Quantity, Units, Used
from scr_models.model.protocols import Sampled
from scr_models.model.specification import Specification
from scr_models.parameters.algebra import Values
from scr_models.parameters.covariates import HIDDEN_CLASSES, Covariates
from scr_models.parameters.priors import Parameter, storable

WORDS = Vocabulary(
    ("t", "T", "b", "B", "marked", "caught_last", "session", HIDDEN_CLASSES), trap_columns=True, n_nodes=33
)
EMIGRATION = {"random": ("leave",), "markov": ("leave", "stay_away")}
NEEDS = {
    "leave": "emigration='random' or 'markov'",
    "stay_away": "emigration='markov'",
    "transient": "transients=True in cjs",
}


def _with_effort(data: Seasons) -> Seasons:
    """Each occasion's effort, as a share of the mean, multiplies the hazard of capture, as it does at a trap."""
    efforts = [layout.covariates["effort"] for layout in data.layouts]
    mean = np.concatenate([effort[effort > 0] for effort in efforts]).mean()
    layouts = tuple(replace(layout, effort=effort / mean) for layout, effort in zip(data.layouts, efforts, strict=True))
    return replace(data, captures=replace(data.captures, layouts=layouts))


def _ignores_effort(design: LifeDesign, p: Predictor, formula: Formula | None) -> bool:
    layouts = design.data.layouts
    table = design.table("p")
    if any("effort" not in layout.covariates for layout in layouts):
        return False
    _, session, _, occasion, _ = np.nonzero(table.is_needed)
    effort = design.by_occasion([layout.covariates["effort"] for layout in layouts])[session, occasion]
    rows, efforts = np.unique([table.row[table.is_needed], effort], axis=1) if np.ptp(effort) else ([0], [1])
    return cannot_follow(np.log(efforts), np.array(rows, dtype=int), p, formula)


def _individual_effects(formula: Formulas, formulas: Mapping[str, Formula], allowed: tuple[str, ...]) -> dict[str, str]:
    """The name of the sd of each parameter whose formula has (1 | individual)."""
    effects = {}
    for text in formula_texts(formula):
        if without_individual(text) != text:
            if (name := text.partition("~")[0].strip()) not in allowed:
                raise DataError(f"In this model only {listing(allowed)} can have (1 | individual), and not {name}.")
            has_others = any(isinstance(block, Grouping) for block in formulas[name].blocks)
            effects[name] = f"{name}_individual_sd" if has_others else f"{name}_sd"
    return effects


def _shares(name: str, dim: str, labels: list[str], start: np.ndarray, row_dim: str | None = None) -> Parameter:
    prior = partial(pm.Dirichlet.dist, np.ones(start.shape))
    start = start / start.sum(axis=-1, keepdims=True)
    return Parameter(name, "simplex", prior, start, dim, labels, may_be_zero=True, row_dim=row_dim)


OVER_INTERVAL = "probability over the usual interval"


def _no_curve(values: Values, matrix: np.ndarray) -> np.ndarray:
    raise DataError(
        "Each transition depends on the others from its state, so it has no curve of its own. scr.estimates "
        "gives them all, for each class and session."
    )


class JollySeber(Open):
    name = "jolly_seber"
    title = "Jolly-Seber"
    support_type = LifeSupport
    support: LifeSupport

    @classmethod
    def of(
        cls,
        data: Seasons,
        formula: Formulas,
        covariates: Covariates,
        emigration: str | None = None,
        transients: bool = False,
    ) -> Self:
        conditional = cls.support_type.conditional
        rates = [*cls.vital_rates, *["recovery"] * bool(data.recoveries), *["transition"] * bool(data.states)]
        rates += EMIGRATION[choose("emigration", str(emigration).lower(), EMIGRATION)] if emigration else ()
        rates += ["transient"] if transients else []
        for name in (name for name in NEEDS if has_formula(formula, name) and name not in rates):
            raise DataError(f"There is a formula for {name}, which the model has only with {NEEDS[name]}. Pass that.")
        formulas = open_formulas(data, [*map(without_individual, formula_texts(formula))], ["p", *rates])
        terms = {name: life_terms(data, name, one, conditional) for name, one in formulas.items()}
        effects = _individual_effects(formula, formulas, ("phi", "p") if conditional else ("p",))
        options = OpenOptions(None, {name: named for name, named in terms.items() if named}, effects)

        # The other terms give each parameter its plain rows, which the life terms then split.
        others = {
            name: replace(one, variables=tuple(variable for variable in one.variables if variable not in terms[name]))
            for name, one in formulas.items()
        }
        design = open_design(data, others, ["p"], rates, covariates, WORDS, conditional=conditional)
        description = Description(cls.name, data, "logistic", {}, options=options, **design.fields())
        tables = LifeDesign(description, conditional)
        design = design._replace(
            profiles=design.profiles._replace(rows=tables.table("p").rows(design.profiles.rows)),
            rates={rate: tables.table(rate).rows(rows) for rate, rows in design.rates.items()},
        )
        predictors = design.predictors(formulas, ["p"])
        if "transition" in predictors:
            predictors["transition"] = predictors["transition"].at_zero()
        data = _with_effort(data) if _ignores_effort(tables, predictors["p"], formulas.get("p")) else data
        return cls(replace(description, data=data, predictors=predictors))

    def defaults(self) -> dict[str, Default]:
        effort = np.concatenate([layout.effort.sum(axis=1) for layout in self.data.layouts])
        p = beta(1, 1, start=min(1 / effort[effort > 0].mean(), 0.5), slope_sd=2.5)._replace(
            may_be_zero=True, unit="probability per occasion"
        )
        units = {"recovery": REPORTED, "leave": OVER_INTERVAL, "stay_away": OVER_INTERVAL}
        chances = {name: self.chance(0.2, unit) for name, unit in units.items()}
        chances["transient"] = self.chance(0.2, "share of newly marked animals")
        sds = dict.fromkeys(self.description.options.individual_effects.values(), half_normal(1))
        return {"p": p, "phi": self.survival, "f": self.recruitment, "transition": slopes_only(1.5)} | chances | sds

    def _transitions(self) -> list[Parameter]:
        states = list(self.data.states)
        possible = self.support.possible_moves
        start = 1 + 2 * len(states) * np.eye(len(states))
        if possible.all():
            return [_shares("transition", "to", states, start, "from")]
        for state in np.array(states)[~possible.any(axis=1)][:1]:
            raise DataError(f"Every transition from {state} is fixed at 0, staying too. Leave one free.")
        return [
            _shares(
                storable(f"transition_from_{state}"),
                storable(f"to_from_{state}"),
                np.array(states)[some].tolist(),
                weights[some],
            )
            for state, some, weights in zip(states, possible, start, strict=True)
            if some.sum() > 1
        ]

    def further_parameters(self) -> list[Parameter]:
        sds = self.description.options.individual_effects.values()
        parameters = [replace(half_normal(1).parameter(name), may_vanish=True) for name in sds]
        if states := list(self.data.states):
            parameters += self._transitions()
            parameters += (
                [_shares("entry_state", "state", states, np.ones(len(states)))] if self.whole_population else []
            )
        return parameters

    def coords(self) -> dict[str, list[str]]:
        return super().coords() | {dim: list(self.data.states) for dim in ("state", "from", "to") if self.data.states}

    def _moves(self, values: Values, xp: Backend) -> dict[str, Quantity]:
        if not self.data.states or self.support.possible_moves.all():
            return {}
        return {"transition": Quantity(self.support.moves(values, xp), ("from", "to"), "logit")}

    def derived(self, values: Values, xp: Backend) -> dict[str, Quantity]:
        return super().derived(values, xp) | self._moves(values, xp)

    def chances_alive(self, draws: Draws, numbers: np.ndarray) -> np.ndarray:
        return self.support.chances_alive(draws, numbers)

    def _transitions_at(self, table: pd.DataFrame) -> Callable[[Values], np.ndarray]:
        if not {STATE, TO} <= set(table):
            raise DataError(f"To predict a transition, the table needs the columns {STATE} and {TO}. Add them.")
        predictor = self.description.predictors["transition"]
        states = np.array(self.data.states, dtype=object)
        origin, goal = (level_places(column, table[column], states, "the table") for column in (STATE, TO))
        every_move = table.loc[table.index.repeat(len(states))].assign(**{TO: np.tile(states, len(table))})
        matrix = design_at(predictor, every_move.reset_index(drop=True), "the table")
        # As in the chain, the terms act on the odds of each move against staying.
        acts = (every_move[TO].to_numpy() != states[origin].repeat(len(states))) | ~np.isnan(predictor.fixed_at(matrix))

        def chances(values: Values) -> np.ndarray:
            odds = np.exp(predictor.linked(values, np, matrix) * acts).reshape(len(table), -1)
            weights = odds * (self.support.moves(values, np)[origin] + 1e-100)
            return weights[np.arange(len(table)), goal] / weights.sum(axis=1)

        return chances

    def population(self, draws: Draws, sampled: Sampled, rng: np.random.Generator) -> Everyone:
        alive, entrants, left = self.support.lifespans(draws, np.arange(draws.size), rng)
        totals = realised_totals(
            draws, alive.transpose(0, 2, 1) @ class_members(self.description), entrants.sum(axis=1)
        )
        return Everyone(totals, (entrants.sum(axis=(1, 2)) - self.data.n)[:, None, None], left)

    def _check_effort(self, spec: Specification, values: Values) -> Iterator[Finding]:
        if not all(np.isin(layout.effort, (0, 1)).all() for layout in self.data.layouts):
            problem = "Effort differs between occasions, and multiplies the hazard of capture. p is at the mean effort."
            yield Finding("effort", problem, "To estimate its effect, fit 'p ~ log(effort)'.", serious=False)

    def _sentences(self) -> Iterator[str]:
        predictors = self.description.predictors
        if self.data.states:
            yield f"Animals survived by their state ({listing(self.data.states)}), and then moved between states."
        else:
            yield "It made no use of where the animals were caught."
        if "leave" in predictors:
            counted = ", and animals that were away count in N" if self.whole_population else ""
            yield f"Temporary emigration was {'Markovian' if 'stay_away' in predictors else 'random'}{counted}."
        if "transient" in predictors:
            yield "Some newly marked animals were transients, which left for good; phi is the survival of the others."
        if effects := self.description.options.individual_effects:
            yield f"Each animal had a normal random effect on the logit of {listing(effects)}, integrated out."

    def notes(self) -> Iterator[Note]:
        predictors = self.description.predictors
        yield from map(Method, self._sentences())
        yield from super().notes()
        yield Check({"effort": "Is effort even, or does the formula of p allow for it?"}, self._check_effort)
        yield Used(columns_used(self.data, self.description.options.life_terms))
        yield papers.LEBRETON
        yield from [papers.LINK_BARKER] if self.whole_population else []
        yield from [papers.EMIGRATION] if "leave" in predictors else []
        yield from [papers.TRANSIENTS] if "transient" in predictors else []
        if states := self.data.states:
            levels = pd.DataFrame(itertools.product(states, states), columns=[STATE, TO])
            yield Prediction("transition", _no_curve, "logit", self._transitions_at, levels)
            yield Units({"transition": OVER_INTERVAL})
            yield papers.STATES


class CJS(JollySeber):
    name = "cjs"
    title = "Cormack-Jolly-Seber"
    support_type = ConditionalLifeSupport
    whole_population = None
    vital_rates = ("phi",)

    def derived(self, values: Values, xp: Backend) -> dict[str, Quantity]:
        return self._moves(values, xp)

    def population(self, draws: Draws, sampled: Sampled, rng: np.random.Generator) -> Everyone:
        return Everyone({}, np.zeros((draws.size, 1, 1), dtype=int))

    @cached_property
    def _marked_shares(self) -> np.ndarray:
        """Weights for a mean over the marked animals: their captures so far, by cohort, interval and place."""
        guess = {
            one.name: np.asarray(one.start) for one in model_parameters(self.description.predictors, self.defaults())
        }
        guess |= {
            one.name: np.asarray(one.start)
            for one in (*trait_parameters(self.description.classes), *self.further_parameters())
        }
        histories = self.support.histories
        chain = self.support.chain(guess)
        numbers = np.zeros(chain.survival.shape)
        case = histories.captures["case"]
        weights = histories.copies[histories.record] * np.exp(self.support.design.log_weight[histories.cohort])
        np.add.at(numbers.reshape(-1), histories.entries(histories.captures), weights[case])
        return numbers.cumsum(axis=1)[:, :-1] + 1e-9

    def mean_rate(self, name: str, values: Values) -> np.ndarray:
        if name not in self.description.options.life_terms and self.support.design.n_nodes == 1:
            shares = self.description.kind_shares(values)
            return (
                shares
                @ expit(self.description.predictors[name].linked(values, np)).reshape(len(shares), -1)[
                    :, : len(self.data.times) - 1
                ]
            )
        survival = self.support.chain(values).survival[:, :-1] ** (1 / np.diff(self.data.times))[:, None]
        return np.average(survival, axis=(0, 2), weights=self._marked_shares)
