"""Values as JSON and arrays, with nothing in them that can run."""

import hashlib
import json
from collections.abc import Collection
from dataclasses import MISSING, fields
from functools import cache
from typing import Any, NamedTuple, get_origin

import numpy as np
import pandas as pd
import xarray as xr

from scr_models.data.observation import Observation, observation_named
from scr_models.errors import DataError
from scr_models.storage.schema import RECORDS

STORED_NAMES = {record.kind: name for name, record in RECORDS.items()}
type Json = Any


class Written(NamedTuple):
    """A record that no class stands for: its stored name, and its fields."""

    name: str
    fields: dict[str, Any]


class Writer:
    """It keeps the larger arrays apart. `leave_out` names added fields of any record.

    With `once`, a record or a table that several parts hold is written only where it first comes.
    """

    def __init__(self, leave_out: Collection[str] = (), *, once: bool = False) -> None:
        self.leave_out = leave_out
        self.arrays: dict[int, tuple[str, np.ndarray]] = {}
        self._once = once
        self._numbers: dict[int, tuple[int, object]] = {}

    def _record(self, value: object) -> Json:
        if isinstance(value, pd.DataFrame):
            return {
                "rows": len(value),
                "columns": {name: self.array(column.to_numpy()) for name, column in value.items()},
            }
        if isinstance(value, Observation):
            own = {one.name: self.encode(getattr(value, one.name)) for one in fields(value)}
            return {"observation": type(value).__name__, "fields": own}
        if type(value) not in STORED_NAMES:
            raise DataError(f"A fit cannot store a {type(value).__name__}. Add it to scr_models.storage.schema.")
        name = STORED_NAMES[type(value)]
        contents = {stored: getattr(value, attribute) for stored, attribute in RECORDS[name].fields.items()}
        for stored, attribute in RECORDS[name].added.items():
            if stored not in self.leave_out and not is_empty(item := getattr(value, attribute)):
                contents[stored] = item
        return self.encode(Written(name, contents))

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
        if isinstance(value, Written):
            return {"class": value.name, "fields": {stored: self.encode(item) for stored, item in value.fields.items()}}
        if isinstance(value, tuple | list):
            return [self.encode(item) for item in value]
        if isinstance(value, dict):
            return {"dict": {name: self.encode(item) for name, item in value.items()}}
        if isinstance(value, np.ndarray):
            return self.array(value)
        if not self._once:
            return self._record(value)
        if id(value) in self._numbers:
            return {"as": self._numbers[id(value)][0]}
        number, _ = self._numbers.setdefault(id(value), (len(self._numbers), value))
        return self._record(value) | {"number": number}

    def group(self, value: object) -> xr.Dataset:
        manifest = np.frombuffer(json.dumps(self.encode(value)).encode(), dtype=np.uint8)
        variables = {"manifest": manifest, **dict(self.arrays.values())}
        return xr.Dataset(
            {name: ([f"{name}_{axis}" for axis in range(one.ndim)], one) for name, one in variables.items()}
        )


class ContentWriter(Writer):
    """It writes the same for equal values, whichever of their arrays are one object."""

    def array(self, value: np.ndarray) -> Json:
        if value.dtype.kind in "OUT":
            return super().array(value)
        return [value.shape, hashlib.sha256(np.ascontiguousarray(value, dtype="<f8").data).hexdigest()]


def is_empty(value: object) -> bool:
    return value is None or (isinstance(value, tuple | dict) and not value)


@cache
def _left_out(kind: type) -> dict[str, object]:
    """What an absent field with no default of its own stands for: the writer leaves out None and what is empty."""
    required = [one for one in fields(kind) if one.default is MISSING and one.default_factory is MISSING]
    added = RECORDS[STORED_NAMES[kind]].added.values()
    return {one.name: () if get_origin(one.type) is tuple else None for one in required if one.name in added}


class Reader:
    """A record of a class that is not in the schema is read as `Written`."""

    def __init__(self, group: xr.Dataset) -> None:
        self._group = group
        self._numbered: dict[int, Any] = {}

    def read(self) -> Any:
        return self._decode(json.loads(self._group["manifest"].to_numpy().tobytes()))

    def _record(self, value: Json) -> Any:
        contents = next(value[kind] for kind in ("fields", "columns", "dict") if kind in value)
        parts = {name: self._decode(item) for name, item in contents.items()}
        if "rows" in value:
            return pd.DataFrame(parts, index=range(value["rows"]))
        if "observation" in value:
            return observation_named(value["observation"])(**parts)
        if "class" not in value:
            return parts
        if (record := RECORDS.get(value["class"])) is None:
            return Written(value["class"], parts)
        attributes = record.fields | record.added
        return record.kind(**_left_out(record.kind) | {attributes[stored]: item for stored, item in parts.items()})

    def _decode(self, value: Json) -> Any:
        if isinstance(value, list):
            return tuple(map(self._decode, value))
        if not isinstance(value, dict):
            return value
        if "array" in value:
            return self._group[value["array"]].to_numpy().copy()
        if "values" in value:
            return np.array(value["values"], dtype=value["dtype"]).reshape(value["shape"])
        if "labels" in value:
            return np.array([*value["labels"], None], dtype=object)[self._decode(value["codes"])]
        if "as" in value:
            return self._numbered[value["as"]]
        record = self._record(value)
        return self._numbered.setdefault(value["number"], record) if "number" in value else record


def group_checksum(group: xr.Dataset) -> str:
    digest = hashlib.sha256()
    for name in sorted(map(str, group.data_vars)):
        values = group[name].to_numpy()
        digest.update(np.ascontiguousarray(values, dtype=values.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()
