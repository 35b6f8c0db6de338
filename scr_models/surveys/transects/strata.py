"""The strata in formulas, in classes and in the survey's overall density."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from scr_models.data.distances import Distances
from scr_models.errors import three_digits
from scr_models.formulas.expressions import level_names
from scr_models.formulas.parsing import Formula
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.model.classes import Classes
from scr_models.model.notes import Finding
from scr_models.tables.roles import key

MOST_UNEVEN = 0.1  # on the log scale, between the density of the covered area and that of all the strata


def _strata_of_groups(data: Distances) -> np.ndarray:
    return data.transects["stratum"].to_numpy()[data.detections["transect"]]


def _stratum_columns(data: Distances) -> list[str]:
    """Among the groups' covariates, under the file's own header."""
    columns = data.animals.columns[2:] if len(data.strata) > 1 else []
    return [name for name in columns if np.array_equal(data.animals[name].to_numpy(), _strata_of_groups(data))]


def with_named_strata(data: Distances, formulas: Mapping[str, Formula], *, of_transects: bool) -> Distances:
    """`stratum`, `Region.Label` and the file's own header name one column, whichever table the formulas look in."""
    table = data.transects if of_transects else data.animals
    aliases = {"stratum", "regionlabel"}
    aliases |= set(map(key, _stratum_columns(data)))
    named = {name for formula in formulas.values() for name in formula.variables if key(name) in aliases}
    lacking = sorted(name for name in named if name.casefold() not in map(str.casefold, table))
    if not lacking:
        return data
    if of_transects:
        return replace(data, transects=table.assign(**dict.fromkeys(lacking, table["stratum"])))
    return replace(data, animals=table.assign(**dict.fromkeys(lacking, _strata_of_groups(data))))


def class_areas(data: Distances, classes: Classes) -> np.ndarray:
    """A class that is a stratum, or another property of the transects, is found only on those transects."""
    kinds = classes.kinds.table[classes.members.argmax(axis=0)]
    possible = True
    # In a small survey, the groups on each transect may be alike by chance.
    columns = {name: data.transects[name] for name in data.transects.columns[3:] if data.n >= 3 * len(data.transects)}
    columns |= dict.fromkeys(_stratum_columns(data), data.transects["stratum"])
    for trait, codes in zip(classes.traits, kinds.T, strict=True):
        if trait.distribution == "categorical" and trait.name in columns:
            levels = np.array(level_names(trait.values), dtype=object)[codes]
            possible = possible & (levels[:, None] == np.array(level_names(columns[trait.name]), dtype=object))
    areas = (possible * np.ones((len(kinds), 1))) * data.transect_areas
    return np.where(areas.any(axis=1), areas.sum(axis=1), data.covered_area)


def _covered(data: Distances) -> np.ndarray:
    """The area that each stratum's transects cover."""
    return np.bincount(data.stratum_of_transect, data.transect_areas, len(data.strata))


def has_whole_area(data: Distances) -> bool:
    """Whether there are several strata, each with an area and a transect."""
    return len(data.strata) > 1 and bool(data.strata["area"].notna().all() and _covered(data).all())


def stratum_weights(data: Distances) -> np.ndarray:
    """Each stratum's share of the study area, over its share of the area covered."""
    areas = data.strata["area"].to_numpy()
    covered = _covered(data)
    return areas / areas.sum() / (covered / covered.sum())


def over_all_strata(data: Distances, chances: Array, xp: Backend) -> Array:
    """The density of the study area over that of the area covered, from each group's chance of being seen."""
    weights = stratum_weights(data)[data.stratum_of_transect[data.detections["transect"]]]
    return (as_data(weights, xp) / chances).sum() / (1 / chances).sum()


def check_coverage(data: Distances, chances: np.ndarray) -> Iterator[Finding]:
    """`chances` holds each group's chance of being seen."""
    if has_whole_area(data) and abs(np.log(ratio := 1 / over_all_strata(data, chances, np))) > MOST_UNEVEN:
        problem = (
            f"The strata were not searched in proportion to their areas. So D and E_D, which are of the area that the "
            f"transects covered, are {three_digits(ratio)} times the density of all the strata."
        )
        yield Finding("strata", problem, "Leave counts= out, or report D_all_strata and N_all_strata.")
