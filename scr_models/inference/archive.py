"""A model's description as a group of the fit: numbers and JSON, with nothing in it that can run."""

import hashlib
import json
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from scr_models.data.captures import Captures
from scr_models.data.counts import Counts
from scr_models.data.distances import Distances
from scr_models.data.histories import Histories
from scr_models.data.layout import Layout
from scr_models.data.plane import Plane
from scr_models.data.points import Points
from scr_models.errors import DataError
from scr_models.models.description import Description
from scr_models.models.formulas import Effect, Predictor
from scr_models.models.traits import Trait
from scr_models.space.lattice import Lattice
from scr_models.space.statespace import StateSpace

GROUP = "scr_model"
# The names of these classes and their fields are the file format. A new field needs a default; any
# other change needs a new version and a migration here.
FORMAT_VERSION = 1
CLASSES = {
    kind.__name__: kind
    for kind in (
        Description,
        Captures,
        Counts,
        Distances,
        Histories,
        Points,
        Layout,
        Plane,
        StateSpace,
        Lattice,
        Predictor,
        Effect,
        Trait,
    )
}


def _encode(value: Any, arrays: dict[int, tuple[str, np.ndarray]]) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, tuple | list):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, dict):
        return {"dict": {name: _encode(item, arrays) for name, item in value.items()}}
    if isinstance(value, pd.DataFrame):
        return {
            "rows": len(value),
            "columns": {name: _encode(column.to_numpy(), arrays) for name, column in value.items()},
        }
    if not isinstance(value, np.ndarray):
        return {
            "class": type(value).__name__,
            "fields": {
                item.name: _encode(getattr(value, item.name), arrays)
                for item in fields(value)
                if item.name != "reading"
            },
        }
    if value.dtype.kind in "OUT":
        codes, labels = pd.factorize(value.ravel())
        return {
            "labels": [_encode(label, arrays) for label in labels],
            "codes": _encode(codes.reshape(value.shape), arrays),
        }
    if value.size <= 16:
        return {"values": value.ravel().tolist(), "shape": value.shape, "dtype": value.dtype.name}
    return {"array": arrays.setdefault(id(value), (f"array_{len(arrays)}", value))[0]}


def _decode(value: Any, group: xr.Dataset) -> Any:
    if isinstance(value, list):
        return tuple(_decode(item, group) for item in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return group[value["array"]].to_numpy().copy()
    if "values" in value:
        return np.array(value["values"], dtype=value["dtype"]).reshape(value["shape"])
    if "labels" in value:
        return np.array([*value["labels"], None], dtype=object)[_decode(value["codes"], group)]
    parts = {
        name: _decode(item, group)
        for name, item in next(value[kind] for kind in ("fields", "columns", "dict") if kind in value).items()
    }
    if "rows" in value:
        return pd.DataFrame(parts, index=range(value["rows"]))
    return CLASSES[value["class"]](**parts) if "class" in value else parts


def checksum(group: xr.Dataset) -> str:
    digest = hashlib.sha256()
    for name in sorted(map(str, group.data_vars)):
        values = group[name].to_numpy()
        digest.update(np.ascontiguousarray(values, dtype=values.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()


def to_group(description: Description) -> xr.Dataset:
    arrays: dict[int, tuple[str, np.ndarray]] = {}
    manifest = np.frombuffer(json.dumps(_encode(description, arrays)).encode(), dtype=np.uint8)
    variables = {"manifest": manifest, **dict(arrays.values())}
    group = xr.Dataset(
        {name: ([f"{name}_{axis}" for axis in range(array.ndim)], array) for name, array in variables.items()}
    )
    return group.assign_attrs(format_version=FORMAT_VERSION, model=description.model, checksum=checksum(group))


def check_version(version: Any, name: str) -> None:
    if not str(version).isdecimal() or not int(version):
        raise DataError(f"{name} has no format version that scr_models knows. Save the fit again with scr.save.")
    if int(version) > FORMAT_VERSION:
        raise DataError(
            f"{name} has format version {version}, newer than this scr_models reads ({FORMAT_VERSION}). "
            "Upgrade scr_models."
        )


def from_group(group: xr.Dataset) -> Description:
    check_version(group.attrs.get("format_version"), "This fit")
    try:
        if checksum(group) != group.attrs["checksum"]:
            raise ValueError("its checksum does not match")
        description = _decode(json.loads(group["manifest"].to_numpy().tobytes()), group)
        if not isinstance(description, Description):
            raise TypeError("it describes no model")
    except (AttributeError, IndexError, KeyError, StopIteration, TypeError, ValueError) as error:
        raise DataError(f"The fit's record of its model is damaged ({error}). Fit the model again.") from None
    return description
