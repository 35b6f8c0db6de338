"""Parameters that the user writes: numbers, or variables and expressions of their own model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable, graph_replace

from scr_models.data.layout import Schedule
from scr_models.errors import DataError, listing
from scr_models.formulas.expressions import level_names
from scr_models.formulas.predictors import Predictor
from scr_models.internals import initial_values
from scr_models.likelihood.arrays import Array, Tensor
from scr_models.model.classes import Classes
from scr_models.model.specification import SCOPE
from scr_models.parameters.algebra import UNCOMPILED
from scr_models.parameters.priors import RANGES
from scr_models.space.statespace import StateSpace


def _sample_of(tensor: Tensor) -> np.ndarray:
    """A draw from its prior; or its value at the model's start, where it has a part such as `pm.ICAR` with no draws."""
    try:
        return pm.draw(tensor, random_seed=0, mode=UNCOMPILED)
    except NotImplementedError:
        model = pm.modelcontext(None)
        starts = dict(zip(model.value_vars, initial_values(model, {}), strict=True))
        (value,) = model.replace_rvs_by_values([tensor])
        return pm.draw(graph_replace(value, starts, strict=False), random_seed=0, mode=UNCOMPILED)


class Elements(NamedTuple):
    """What a vector may have a value for, such as the traps."""

    words: str
    size: int
    of_setting: np.ndarray  # the element that each setting is of


def is_vector(value: Array) -> bool:
    return not isinstance(value, Mapping) and (value.ndim if isinstance(value, Variable) else np.ndim(value)) > 0


def varies(value: Array) -> bool:
    return isinstance(value, Mapping) or is_vector(value)


def _class_levels(value: Array) -> tuple[str | None, list[str]]:
    """For a dict, its keys. For a variable with one named dimension, that name and its labels."""
    if isinstance(value, Mapping):
        return None, list(level_names(list(value)))
    model = pm.Model.get_context(error_if_none=False)
    dims: Sequence[str] = model.named_vars_to_dims.get(value.name, ()) if model and isinstance(value, Variable) else ()
    labels = model.coords.get(dims[0]) if len(dims) == 1 else None
    return (dims[0], list(level_names(list(labels)))) if labels else (None, [])


def class_column(role: str, value: Array, animals: pd.DataFrame) -> str | None:
    """The covariate of the animals that a parameter was given by, if any."""
    dim, levels = _class_levels(value)
    if not isinstance(value, Mapping):
        return dim if dim in animals.columns[2:] else None
    known = {name: set(level_names(animals[name].dropna().unique())) for name in animals.columns[2:]}
    fitting = [name for name, own in known.items() if own and own <= set(levels)]
    if len(fitting) != 1:
        found = f"{listing(fitting)} all have" if fitting else "no covariate of the animals has just"
        raise DataError(
            f"{role} is given for {listing(levels)}, but {found} those levels. Give it a value for each level of one "
            "covariate, or pass a variable whose dims= names that covariate."
        )
    return fitting[0]


def classes_given(given: Mapping[str, Array], animals: pd.DataFrame) -> dict[str, str | None]:
    """The covariates that these parameters were given by, as `covariates=` takes them."""
    columns = (class_column(role, value, animals) for role, value in given.items())
    return {column: "categorical" for column in columns if column}


def by_element(given: Mapping[str, Array], animals: pd.DataFrame) -> bool:
    """Whether any of these parameters is a vector over the traps, the occasions or the transects."""
    return any(is_vector(value) and not class_column(role, value, animals) for role, value in given.items())


class Lender:
    """It keeps the user's variables in the current model, and notes the names under which a fit holds their draws."""

    def __init__(self) -> None:
        self.model = pm.modelcontext(None)
        self.borrowed: dict[str, str] = {}
        self._kept: dict[tuple[str, int], str] = {}

    def _checked(self, name: str, value: Array, link: str) -> tuple[Tensor, tuple[int, ...]]:
        if isinstance(value, Mapping):
            value = pt.stack([pt.as_tensor(one, dtype="float64") for one in value.values()])
        tensor = pt.as_tensor(value if isinstance(value, Variable) else np.asarray(value, dtype=float))
        sample = _sample_of(tensor)
        low, high = RANGES[link]
        if not ((sample >= low) & (sample <= high)).all():
            raise DataError(f"{name} must lie between {low} and {high}: it is on its natural scale, not a link's.")
        return tensor, sample.shape

    def _anchor(self, name: str, value: Array, tensor: Tensor) -> str:
        model = self.model
        if (name, id(value)) not in self._kept:
            if not (model.root.named_vars.get(tensor.name) is tensor and tensor in model.root.unobserved_RVs):
                label = f"{name}_used" if model.name_for(name) in model.named_vars else name
                coords = (
                    {model.name_for(f"{label}_level"): _class_levels(value)[1]} if isinstance(value, Mapping) else {}
                )
                model.add_coords(coords)
                tensor = pm.Deterministic(label, tensor, dims=tuple(coords) or None)
            own = tensor.name.removeprefix(f"{model.prefix}{SCOPE}")
            self.borrowed[own] = tensor.name
            self._kept[name, id(value)] = own
        return self._kept[name, id(value)]

    def of_detection(
        self, predictor: Predictor, value: Array, classes: Classes, column: str | None, elements: Elements
    ) -> Predictor:
        """The predictor, whose rows run by kind and last by setting, with this value in place of its own."""
        name = predictor.name
        if predictor.formula.partition("~")[2].strip() not in ("", "1"):
            raise DataError(f"{name} was given both a value and the formula {predictor.formula!r}. Leave one out.")
        tensor, shape = self._checked(name, value, predictor.link)
        n_rows = len(predictor.matrix)
        index = None
        if column:
            place, trait = next((k, one) for k, one in enumerate(classes.traits) if one.name == column)
            levels = _class_levels(value)[1]
            if shape != (len(levels),) or sorted(levels) != sorted(trait.levels):
                raise DataError(
                    f"{name} needs one value for each level of {column} that was seen: {listing(trait.levels)}."
                )
            of_kind = np.array([levels.index(level) for level in trait.levels])[classes.kinds.table[:, place]]
            index = np.repeat(of_kind, n_rows // len(of_kind))
        elif shape == (elements.size,) and elements.size:
            index = np.resize(elements.of_setting, n_rows)
        elif shape:
            each = f", or one for each of {elements.size} {elements.words}" if elements.size else ""
            raise DataError(f"{name} has the shape {shape}, but it needs one value{each}.")
        return replace(
            predictor, anchor=self._anchor(name, value, tensor), index=index, classes=(column,) if column else ()
        )

    def of_density(self, log_density: Array, spaces: Sequence[StateSpace]) -> Predictor:
        """The predictor of density that is the user's own expression over the cells."""
        sizes = [len(space) for space in spaces]
        tensor, shape = self._checked("log_density", log_density, "identity")
        if shape not in [(), (sum(sizes),), (sizes[0],) if len(set(sizes)) == 1 else ()]:
            raise DataError(
                f"log_density has the shape {shape}, but it needs one value, or one for each of {sum(sizes)} cells."
            )
        index = np.arange(sum(sizes)) % shape[0] if shape else None
        anchor = self._anchor("log_density", log_density, tensor)
        return Predictor("D", "identity", anchor, np.zeros((sum(sizes), 0)), index=index)


def with_given(
    predictors: Mapping[str, Predictor],
    given: Mapping[str, Array],
    lender: Lender | None,
    classes: Classes,
    animals: pd.DataFrame,
    elements: Elements,
) -> dict[str, Predictor]:
    """A survey's predictors by role, with the user's own values where there is a lender of them."""
    own = dict(predictors)
    for role, value in given.items() if lender else ():
        assert lender is not None
        own[role] = lender.of_detection(own[role], value, classes, class_column(role, value, animals), elements)
    return own


def elements_of(words: str, schedules: Sequence[Schedule], settings: Sequence[np.ndarray], axis: int) -> Elements:
    """The rows of the schedules' effort, or with an `axis` of 1 the columns, through all the sessions."""
    of_setting = np.zeros(max(int(one.max()) for one in settings) + 1, dtype=int)
    size = 0
    for schedule, setting in zip(schedules, settings, strict=True):
        of_setting[setting[schedule.effort > 0]] = size + np.nonzero(schedule.effort)[axis]
        size += schedule.effort.shape[axis]
    return Elements(words, size, of_setting)
