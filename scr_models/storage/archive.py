"""A model's description as a group of the fit: numbers and JSON, with nothing in it that can run."""

import hashlib
import json
from collections.abc import Collection
from dataclasses import MISSING, fields
from functools import cache
from typing import Any, get_origin

import numpy as np
import pandas as pd
import xarray as xr

from scr_models.data.observation import Observation, observation_named
from scr_models.errors import DataError, NotDefined
from scr_models.modelling.description import Description
from scr_models.modelling.family import Family, family_named
from scr_models.storage.schema import FORMAT_VERSION, OPTIONS, RECORDS
from scr_models.tables.labels import natural

GROUP = "scr_model"
MEMBERS = "members"  # the group in which an average keeps its fits
STORED_NAMES = {record.kind: name for name, record in RECORDS.items()}
type Json = Any

# The last few families, by checksum: a large survey's engine takes seconds to rebuild.
_recent: dict[str, Family] = {}


def _attribute(record: object, name: str) -> object:
    if isinstance(record, Description) and name in OPTIONS:
        return vars(record.options).get(name)
    return getattr(record, name)


def _with_options(parts: dict[str, Any]) -> dict[str, Any]:
    """A description's fields, with those of its family's options gathered into their record."""
    kind = family_named(parts["model"]).options_type
    options = kind(**{one.name: parts[one.name] for one in fields(kind) if one.name in parts})
    return {name: item for name, item in parts.items() if name not in OPTIONS} | {"options": options}


class _Writer:
    """Values as JSON, with their larger arrays kept apart. `leave_out` names fields of any record."""

    def __init__(self, leave_out: Collection[str]) -> None:
        self.leave_out = leave_out
        self.arrays: dict[int, tuple[str, np.ndarray]] = {}

    def record(self, value: object) -> Json:
        if isinstance(value, Observation):
            own = {one.name: self.encode(getattr(value, one.name)) for one in fields(value)}
            return {"observation": type(value).__name__, "fields": own}
        if type(value) not in STORED_NAMES:
            raise DataError(f"A fit cannot store a {type(value).__name__}. Add it to scr_models.storage.schema.")
        name = STORED_NAMES[type(value)]
        contents = {stored: _attribute(value, attribute) for stored, attribute in RECORDS[name].fields.items()}
        for stored, attribute in RECORDS[name].added.items():
            item = _attribute(value, attribute)
            if stored not in self.leave_out and not (item is None or (isinstance(item, tuple | dict) and not item)):
                contents[stored] = item
        return {"class": name, "fields": {stored: self.encode(item) for stored, item in contents.items()}}

    def array(self, value: np.ndarray) -> Json:
        if value.dtype.kind in "OUT":
            codes, labels = pd.factorize(value.ravel())
            return {"labels": [self.encode(label) for label in labels], "codes": self.array(codes.reshape(value.shape))}
        if value.size <= 16:
            return {"values": value.ravel().tolist(), "shape": value.shape, "dtype": value.dtype.name}
        name, _ = self.arrays.setdefault(id(value), (f"array_{len(self.arrays)}", value))
        return {"array": name}

    def encode(self, value: object) -> Json:
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, tuple | list):
            return [self.encode(item) for item in value]
        if isinstance(value, dict):
            return {"dict": {name: self.encode(item) for name, item in value.items()}}
        if isinstance(value, pd.DataFrame):
            columns = {name: self.array(column.to_numpy()) for name, column in value.items()}
            return {"rows": len(value), "columns": columns}
        return self.array(value) if isinstance(value, np.ndarray) else self.record(value)


@cache
def _left_out(kind: type) -> dict[str, object]:
    """What an absent field with no default of its own stands for: the writer leaves out None and what is empty."""
    required = [one for one in fields(kind) if one.default is MISSING and one.default_factory is MISSING]
    added = RECORDS[STORED_NAMES[kind]].added.values()
    return {one.name: () if get_origin(one.type) is tuple else None for one in required if one.name in added}


def _decode(value: Json, group: xr.Dataset) -> Any:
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
    contents = next(value[kind] for kind in ("fields", "columns", "dict") if kind in value)
    parts = {name: _decode(item, group) for name, item in contents.items()}
    if "rows" in value:
        return pd.DataFrame(parts, index=range(value["rows"]))
    if "observation" in value:
        return observation_named(value["observation"])(**parts)
    if "class" not in value:
        return parts
    record = RECORDS[value["class"]]
    attributes = record.fields | record.added
    parts = _left_out(record.kind) | {attributes[stored]: item for stored, item in parts.items()}
    return record.kind(**(_with_options(parts) if record.kind is Description else parts))


def checksum(group: xr.Dataset) -> str:
    digest = hashlib.sha256()
    for name in sorted(map(str, group.data_vars)):
        values = group[name].to_numpy()
        digest.update(np.ascontiguousarray(values, dtype=values.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()


def to_group(description: Description, leave_out: Collection[str] = ()) -> xr.Dataset:
    writer = _Writer(leave_out)
    manifest = np.frombuffer(json.dumps(writer.encode(description)).encode(), dtype=np.uint8)
    variables = {"manifest": manifest, **dict(writer.arrays.values())}
    group = xr.Dataset(
        {name: ([f"{name}_{axis}" for axis in range(array.ndim)], array) for name, array in variables.items()}
    )
    return group.assign_attrs(format_version=FORMAT_VERSION, model=description.model, checksum=checksum(group))


def model_checksum(description: Description) -> str:
    """A checksum of what sets the posterior, which is the same for one model in every release."""
    left_out = ["reading", "expressions", "warnings", "choices", "first_day", "set_aside"]
    return to_group(description, leave_out=left_out).attrs["checksum"]


def check_version(version: object, name: str) -> None:
    if not str(version).isdecimal() or not int(str(version)):
        raise DataError(f"{name} has no format version that scr_models knows. Save the fit again with scr.save.")
    if int(str(version)) > FORMAT_VERSION:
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
    except NotDefined:
        raise
    except (AttributeError, IndexError, KeyError, StopIteration, TypeError, ValueError) as error:
        raise DataError(f"The fit's record of its model is damaged ({error}). Fit the model again.") from None
    return description


def remember(group: xr.Dataset, family: Family) -> None:
    for checksum in list(_recent)[:-1]:
        _recent.pop(checksum, None)
    _recent[group.attrs["checksum"]] = family


def require_fit(idata: object) -> None:
    if not isinstance(idata, xr.DataTree) or "posterior" not in idata.children:
        raise DataError(f"Expected a fit from scr.fit, scr.complete or scr.load, but got a {type(idata).__name__}.")


def members_of(idata: xr.DataTree) -> list[xr.DataTree]:
    """The fits of an average; none for a single fit."""
    require_fit(idata)
    members = idata.children[MEMBERS].children if MEMBERS in idata.children else {}
    return [members[name] for name in sorted(members, key=natural)]


def _group_in(idata: xr.DataTree) -> xr.Dataset:
    if members_of(idata):
        raise DataError("This is an average of models, which has no parameters of its own. Pass one of its fits.")
    if GROUP not in idata.children:
        raise DataError(
            "This fit does not carry its survey. After your own pm.sample, call scr.complete(idata, model)."
        )
    group = idata[GROUP].to_dataset()
    check_version(group.attrs.get("format_version"), "This fit")
    return group


def read_family(idata: xr.DataTree) -> Family:
    """The family that a fit carries, read and checked even if it was read lately."""
    description = from_group(_group_in(idata))
    return family_named(description.model)(description)


def family_in(idata: xr.DataTree) -> Family:
    """The family that a fit carries."""
    group = _group_in(idata)
    family = _recent.get(group.attrs.get("checksum", "")) or read_family(idata)
    remember(group, family)
    return family
