"""A maximum-likelihood fit as groups of a netCDF file."""

import json
from dataclasses import astuple
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from scr_models.errors import DataError
from scr_models.model.facts import observations
from scr_models.model.notes import Finding, Findings
from scr_models.model.observations import of_several
from scr_models.sampling.mle import MLE, AveragedMLE, Nearby
from scr_models.storage.archive import GROUP, MEMBERS, POPULATIONS, from_group, to_group

ESTIMATES, NEARBY = "mle", "nearby"
FACTS = ("loglik", "n_parameters", "converged", "boundary", "M", "covariates", "measured", "c_hat", "of_counts")


def _with_table(table: pd.DataFrame, facts: dict[str, object]) -> xr.Dataset:
    columns = {name: ("quantity", column.to_numpy(dtype=float)) for name, column in table.items()}
    text = json.dumps(facts | {"rows": list(table.index)}, default=lambda number: number.item())
    return xr.Dataset(columns, {"quantity": list(table.index)}, {"facts": text})


def estimate_groups(result: MLE | AveragedMLE, path: str = "") -> dict[str, xr.Dataset]:
    if isinstance(result, AveragedMLE):
        groups = {ESTIMATES: _with_table(result.table, {"weights": list(result.weights.items())})}
        for number, member in enumerate(result.members.values()):
            groups |= estimate_groups(member, f"{MEMBERS}/{number}/")
        return groups
    if (result.nearby is None and not result.populations) or result.covariance is None:
        raise DataError("This result does not carry its model. Get one from scr.mle.")
    facts = {name: getattr(result, name) for name in FACTS} | {
        "covariance": list(result.covariance),
        "populations": list(result.populations),
    }
    group = _with_table(result.table, facts | {"findings": [astuple(one) for one in result.findings]})
    group = group.assign(covariance=(("row", "column"), result.covariance.to_numpy()))
    if result.nearby is None:
        groups = {path + ESTIMATES: group}
        for number, one in enumerate(result.populations.values()):
            groups |= estimate_groups(one, f"{path}{POPULATIONS}/{number}/")
        return groups
    spec, points, step_lengths = result.nearby
    group = group.assign(step=("axis", step_lengths))
    arrays = {name: np.array([values[name] for values in points], dtype=float) for name in points[0]}
    nearby = {name: (("point", *(f"{name}_{k}" for k in range(1, one.ndim))), one) for name, one in arrays.items()}
    return {path + ESTIMATES: group, path + NEARBY: xr.Dataset(nearby), path + GROUP: to_group(spec)}


def read_estimates(tree: xr.DataTree) -> MLE | AveragedMLE:
    group = tree[ESTIMATES].to_dataset()
    facts = json.loads(group.attrs["facts"])
    table = pd.DataFrame({name: group[name].to_numpy() for name in ("estimate", "se", "lower", "upper")}, facts["rows"])
    if "weights" in facts:
        weights = pd.Series(dict(facts["weights"]), name="weight")
        members = {name: read_estimates(tree[f"{MEMBERS}/{k}"]) for k, name in enumerate(weights.index)}  # type: ignore[arg-type]
        return AveragedMLE(table, weights, members)  # type: ignore[arg-type]
    facts = {"c_hat": 1.0, "of_counts": None} | facts  # as before format 5
    stated: dict[str, Any] = {
        name: tuple(facts[name]) if isinstance(facts[name], list) else facts[name] for name in FACTS
    }
    stated["findings"] = Findings(Finding(*one) for one in facts["findings"])
    stated["covariance"] = pd.DataFrame(group["covariance"].to_numpy(), facts["covariance"], facts["covariance"])
    if names := facts.get("populations"):
        each: dict[str, Any] = {
            name: read_estimates(cast(xr.DataTree, tree[f"{POPULATIONS}/{k}"])) for k, name in enumerate(names)
        }
        return MLE(
            table,
            **stated,
            observations=of_several({name: one.observations for name, one in each.items()}),
            populations=each,
        )
    spec = from_group(tree[GROUP].to_dataset())
    nearby = tree[NEARBY].to_dataset()
    arrays = {str(name): nearby[name].to_numpy() for name in nearby}
    points = [{name: one[point] for name, one in arrays.items()} for point in range(nearby.sizes["point"])]
    return MLE(table, **stated, observations=observations(spec), nearby=Nearby(spec, points, group["step"].to_numpy()))
