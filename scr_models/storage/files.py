"""Keep a fit as one netCDF file."""

import hashlib
import io
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from scr_models.errors import DataError
from scr_models.model.records import by_individual, first_of_each, is_large
from scr_models.progress import shows_progress
from scr_models.sampling.mle import MLE, AveragedMLE
from scr_models.storage.archive import (
    GROUP,
    MEMBERS,
    POPULATIONS,
    check_version,
    members_of,
    populations_of,
    read_specification,
)
from scr_models.storage.estimates import ESTIMATES, estimate_groups, read_estimates
from scr_models.storage.schema import FORMAT_VERSION
from scr_models.tables.files import replacing
from scr_models.tables.text import existing

VERSION_ATTRIBUTE = "scr_models_format_version"
BY_RECORD = "log_likelihood_by_record"
SEAL = b"scr_models sha256:"  # it and the checksum end the file, where netCDF does not look


def _storable(attrs: dict[str, object]) -> dict[str, object]:
    """netCDF takes only text and numbers."""

    def plain(value: object) -> bool:
        items = value if isinstance(value, list | tuple | np.ndarray) else [value]
        return all(isinstance(item, str | int | float | np.number) and not isinstance(item, bool) for item in items)

    return {name: value if plain(value) else json.dumps(value, default=str) for name, value in attrs.items()}


def _prepared(group: xr.Dataset) -> xr.Dataset:
    group = group.drop_encoding()
    for name, variable in group.data_vars.items():
        if variable.dtype.kind == "O":
            group[name] = variable.fillna("").astype(str)
        elif variable.dtype.kind in "biuf" and variable.size > 1000:
            variable.encoding.update(zlib=True, complevel=2, shuffle=True, fletcher32=True)
    group.attrs = _storable(group.attrs)
    return group


def _compact(groups: dict[str, xr.Dataset], path: str, records: np.ndarray | None) -> None:
    """Keep a large log-likelihood once for each distinct record, where ArviZ will not take the records for animals."""
    scores = groups.get(f"{path}/log_likelihood", xr.Dataset())
    latent = groups.get(f"{path}/latent")
    if "individual" in scores.dims and latent is not None and is_large(scores["y"], records):
        by_record = first_of_each(scores["y"], records).drop_vars("individual").rename(individual="distinct_record")
        if all(by_record[dim].equals(latent[dim]) for dim in ("chain", "draw")):
            groups[f"{path}/latent"] = latent.assign({BY_RECORD: by_record})
            del groups[f"{path}/log_likelihood"]


def _single_fits(idata: xr.DataTree) -> list[xr.DataTree]:
    """The fits of an average, or of each population; or the fit itself."""
    return members_of(idata) or list(populations_of(idata).values()) or [idata]


def _groups(idata: xr.DataTree) -> dict[str, xr.Dataset]:
    members = _single_fits(idata)
    groups = {node.path: node.to_dataset(inherit=False) for node in idata.subtree}
    for member in members:
        _compact(groups, member.path.rstrip("/"), read_specification(member).engines.lead.records)
    return groups


def _refuse_damage(path: Path) -> None:
    """A file from an earlier release, or one that another program wrote again, has no checksum."""
    contents = memoryview(path.read_bytes())
    end = len(contents) - len(_seal(b""))
    if contents[end : end + len(SEAL)] == SEAL and contents[end:] != _seal(contents[:end]):
        raise DataError(f"{path.name} is damaged: it differs from its checksum. Use a whole copy, or fit again.")


def _seal(contents: bytes | memoryview) -> bytes:
    return SEAL + hashlib.sha256(contents).hexdigest().encode()


def _read(source: Path | io.BytesIO, name: str) -> Any:
    try:
        with xr.open_datatree(source, engine="h5netcdf", decode_times=False, decode_timedelta=False) as opened:
            idata = opened.load()
    except (OSError, ValueError, KeyError, RuntimeError, TypeError) as error:
        raise DataError(
            f"{name} is cut off or damaged, or is not a netCDF file ({error}). Use a whole copy, or fit again."
        ) from None
    if VERSION_ATTRIBUTE in idata.attrs:
        check_version(idata.attrs[VERSION_ATTRIBUTE], name)
    if ESTIMATES in idata.children and VERSION_ATTRIBUTE in idata.attrs:
        try:
            return read_estimates(idata)
        except (KeyError, json.JSONDecodeError) as error:
            raise DataError(f"{name} is damaged ({error}). Use a whole copy, or fit again.") from None
    if "posterior" not in idata.children or not (
        POPULATIONS in idata.children or ("latent" in idata.children and {GROUP, MEMBERS} & set(idata.children))
    ):
        raise DataError(f"{name} is not a fit saved by scr_models. For other ArviZ files, use az.from_netcdf.")
    for member in _single_fits(idata):
        engine = read_specification(member).engines.lead
        latent = member["latent"].to_dataset()
        if BY_RECORD in latent:
            scores = by_individual(latent[BY_RECORD], engine.records, engine.units["y"])
            member["log_likelihood"], member["latent"] = xr.Dataset({"y": scores}), latent.drop_vars(BY_RECORD)
    return idata


@shows_progress
def save(idata: xr.DataTree | MLE | AveragedMLE, path: str | os.PathLike[str]) -> None:
    """Write a fit, with its survey and model, to one netCDF file that ArviZ also opens.

    The new file takes the place of an old one only once it is whole, and has been read back as `load` reads it.
    A full disk raises `OSError`.

    Args:
        idata: From `fit`, `mle` or `average`.
        path: The file to write.

    Examples:
        >>> scr.save(idata, scratch / "fit.nc")
    """
    groups = estimate_groups(idata) if isinstance(idata, MLE | AveragedMLE) else _groups(idata)
    try:
        tree = xr.DataTree.from_dict({path: _prepared(group) for path, group in groups.items()})
        tree.attrs[VERSION_ATTRIBUTE] = FORMAT_VERSION
        # HDF5 ends the process when a disk fills up, so it writes to memory, and Python to the disk.
        contents = tree.to_netcdf(engine="h5netcdf")
        _read(io.BytesIO(contents), "What was written")
    except (ValueError, TypeError, NotImplementedError) as error:
        raise DataError(
            f"This fit was not saved, since load could not have read it: {error} It is still whole in memory. If "
            "you added to it or took from it, save it as scr.fit returned it."
        ) from None
    with replacing(Path(path)) as partial:
        partial.write_bytes(b"".join([contents, _seal(contents)]))


@shows_progress
def load(path: str | os.PathLike[str]) -> Any:
    """Read a fit that `save` wrote. Nothing in the file is ever run as code.

    Args:
        path: The file to read.

    Returns:
        What was saved: a fit, a result of `mle`, or an average.

    Examples:
        >>> scr.save(idata, scratch / "fit.nc")
        >>> scr.summary(scr.load(scratch / "fit.nc")).equals(scr.summary(idata))
        True
    """
    path = existing(path)
    _refuse_damage(path)
    return _read(path, path.name)
