"""From a sampler's draws to the groups of a fit."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from scr_models.model.draws import SCORES, Draws
from scr_models.model.graph import further_units, observables, observed_data
from scr_models.model.protocols import Sampled, ended
from scr_models.model.specification import SCOPE, Specification, scoped
from scr_models.results.units import unit_of
from scr_models.storage.archive import GROUP, POPULATIONS, remember, to_group

type FitGroups = dict[str, xr.Dataset]


def of_population(idata: xr.DataTree, spec: Specification, scopes: Sequence[str]) -> xr.DataTree:
    """The draws of one population under its own names, with those of the variables that no population owns.

    Where one of those has the name of one of its own, it becomes `::name`.
    """
    if list(scopes) == [""]:
        return idata
    prefix = spec.in_model("")
    foreign = tuple(f"{scope}{SCOPE}" for scope in scopes if scope and not prefix.startswith(f"{scope}{SCOPE}"))
    groups = {
        name: node.to_dataset()
        for name, node in idata.children.items()
        if name in ("posterior", "sample_stats", SCORES)
    }
    for name in {"posterior", SCORES} & set(groups):
        kept = groups[name].drop_vars([one for one in groups[name].variables if str(one).startswith(foreign)])
        own = {
            one: str(one).removeprefix(prefix)
            for one in {*kept.variables, *kept.dims}
            if prefix and str(one).startswith(prefix)
        }
        hidden = {one: f"{SCOPE}{one}" for one in own.values() if one in kept.variables or one in kept.dims}
        groups[name] = kept.rename(hidden).rename(own)
    return xr.DataTree.from_dict(groups)


def with_further_units(draws: Draws, of_y: xr.DataArray) -> xr.DataArray:
    """The scores of `y`, and then those of each animal, trial or transect that another variable observes.

    They are one variable, since ArviZ's LOO takes one at a time.
    """
    spec = draws.specification
    units = further_units(spec)
    if not units:
        return of_y
    scores: dict[Any, Any] = dict(draws.idata[SCORES].to_dataset()) if SCORES in draws.idata.children else {}
    for ending, observable in observables(spec):
        wanted = [name for name in observable.units if ended(name, ending) in units.keys() - scores.keys()]
        if not wanted:
            continue
        values = map(draws.values, range(draws.size))
        each = [observable.terms(spec.total(one), one, np).log_p for one in values]
        scores |= {ended(name, ending): np.array([log_p[name] for log_p in each]) for name in wanted}
    labels = [*of_y[of_y.dims[-1]].to_numpy(), *itertools.chain(*units.values())]
    return draws.labelled(np.hstack([draws.flat(of_y), *(scores[name] for name in units)]), "unit", unit=labels)


def model_groups(spec: Specification) -> FitGroups:
    """The record of a model, and of what it observed."""
    group = to_group(spec)
    remember(group, spec)
    return {GROUP: group, "observed_data": observed_data(spec)}


def _sampled_groups(idata: xr.DataTree) -> FitGroups:
    """A sampler's groups, without the scores that a fit stores in its own form."""
    return {name: node.to_dataset() for name, node in idata.children.items() if name not in ("log_likelihood", SCORES)}


def completed_groups(
    idata: xr.DataTree, spec: Specification, sampled: Sampled | None, rng: np.random.Generator, cores: int | None
) -> FitGroups:
    """Those of one population's fit, with exact draws of all that was summed out."""
    draws = Draws(idata, spec)
    posterior, latent, scores = spec.engines.lead.complete(draws, sampled, rng, cores)
    used = {dim for variable in posterior.values() for dim in variable.dims}
    posterior = posterior.drop_vars([dim for dim in posterior.coords if dim not in used]).copy()
    for name, variable in posterior.items():
        variable.attrs.update({"units": unit} if (unit := unit_of(str(name), spec)) else {})
    if spec.choices:
        posterior.attrs["choices"] = " ".join(spec.choices)
    groups = _sampled_groups(idata)
    groups |= {"posterior": posterior, "latent": latent.assign_attrs(seed=int(rng.integers(2**62)))}
    if scores is not None:
        groups["log_likelihood"] = xr.Dataset({"y": with_further_units(draws, scores)})
    return groups | model_groups(spec)


def _scoped(group: xr.Dataset, scope: str) -> xr.Dataset:
    names = {*group.variables, *group.dims} - {"chain", "draw"}
    return group.rename({name: scoped(scope, name) for name in names})


def _is_shared(name: str, scope: str, sampled: xr.Dataset) -> bool:
    return name.removeprefix(SCOPE) in sampled and scoped(scope, name) not in sampled


def side_by_side(idata: xr.DataTree, each: Mapping[str, FitGroups]) -> FitGroups:
    """Those of a model with named populations: the whole under PyMC's names, and below it the fit of each."""
    groups = _sampled_groups(idata)
    sampled = groups["posterior"]
    scores = []
    for number, (scope, own) in enumerate(each.items()):
        own_variables = own["posterior"][
            [name for name in own["posterior"] if not _is_shared(str(name), scope, sampled)]
        ]
        groups["posterior"] = groups["posterior"].assign(_scoped(own_variables, scope))
        y = own["log_likelihood"]["y"]
        labels = [scoped(scope, label) for label in y[y.dims[-1]].to_numpy()]
        scores.append(y.rename({y.dims[-1]: "unit"}).assign_coords(unit=labels))
        groups[f"{POPULATIONS}/{number}"] = xr.Dataset(attrs={"name": scope})
        groups |= {f"{POPULATIONS}/{number}/{name}": group for name, group in own.items()}
    groups["observed_data"] = xr.merge([_scoped(own["observed_data"], scope) for scope, own in each.items()])
    return groups | {"log_likelihood": xr.Dataset({"y": xr.concat(scores, "unit")})}
