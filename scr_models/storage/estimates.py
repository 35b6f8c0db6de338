"""A maximum-likelihood fit as groups of a netCDF file."""

import json
from dataclasses import astuple
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from scr_models.errors import DataError
from scr_models.modelling.family import family_named
from scr_models.modelling.findings import Finding, Findings
from scr_models.sampling.mle import MLE, AveragedMLE, Nearby
from scr_models.storage.archive import GROUP, MEMBERS, from_group, to_group

ESTIMATES, NEARBY = "mle", "nearby"
FACTS = ("loglik", "n_parameters", "converged", "boundary", "M", "covariates", "measured")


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
    if result.nearby is None or result.covariance is None:
        raise DataError("This result does not carry its model. Get one from scr.mle.")
    family, points, step_lengths = result.nearby
    facts = {name: getattr(result, name) for name in FACTS} | {"covariance": list(result.covariance)}
    group = _with_table(result.table, facts | {"findings": [astuple(one) for one in result.findings]})
    group = group.assign(covariance=(("row", "column"), result.covariance.to_numpy()), step=("axis", step_lengths))
    arrays = {name: np.array([values[name] for values in points], dtype=float) for name in points[0]}
    nearby = {name: (("point", *(f"{name}_{k}" for k in range(1, one.ndim))), one) for name, one in arrays.items()}
    return {path + ESTIMATES: group, path + NEARBY: xr.Dataset(nearby), path + GROUP: to_group(family.description)}


def read_estimates(tree: xr.DataTree) -> MLE | AveragedMLE:
    group = tree[ESTIMATES].to_dataset()
    facts = json.loads(group.attrs["facts"])
    table = pd.DataFrame({name: group[name].to_numpy() for name in ("estimate", "se", "lower", "upper")}, facts["rows"])
    if "weights" in facts:
        weights = pd.Series(dict(facts["weights"]), name="weight")
        members = {name: read_estimates(tree[f"{MEMBERS}/{k}"]) for k, name in enumerate(weights.index)}  # type: ignore[arg-type]
        return AveragedMLE(table, weights, members)  # type: ignore[arg-type]
    description, nearby = from_group(tree[GROUP].to_dataset()), tree[NEARBY].to_dataset()
    family, arrays = (
        family_named(description.model)(description),
        {str(name): nearby[name].to_numpy() for name in nearby},
    )
    points = [{name: one[point] for name, one in arrays.items()} for point in range(nearby.sizes["point"])]
    stated: dict[str, Any] = {
        name: tuple(facts[name]) if isinstance(facts[name], list) else facts[name] for name in FACTS
    }
    return MLE(
        table,
        **stated,
        observations=family.support.observations(),
        findings=Findings(Finding(*one) for one in facts["findings"]),
        covariance=pd.DataFrame(group["covariance"].to_numpy(), facts["covariance"], facts["covariance"]),
        nearby=Nearby(family, points, group["step"].to_numpy()),
    )
