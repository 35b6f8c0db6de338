"""A model's specification as a group of its fit."""

from dataclasses import replace

import pymc as pm
import xarray as xr

from scr_models.engines.choice import engines_of
from scr_models.errors import DataError, NotDefined, a_kind
from scr_models.model.specification import Specification
from scr_models.storage.codec import ContentWriter, Reader, Writer, group_checksum
from scr_models.storage.schema import FORMAT_VERSION
from scr_models.storage.upgrade import upgraded
from scr_models.tables.labels import natural

GROUP = "scr_model"
MEMBERS = "members"  # the group in which an average keeps its fits
POPULATIONS = "populations"  # and that in which the fit of a model with named populations keeps the fit of each
# These do not set the posterior, or differ in their last digits between machines.
INCIDENTAL = ("reading", "expressions", "warnings", "choices", "first_day", "set_aside", "start")

# The last few specifications, by checksum: a large survey's engine takes seconds to rebuild.
_recent: dict[str, Specification] = {}


def to_group(spec: Specification) -> xr.Dataset:
    group = Writer(once=True).group(spec)
    return group.assign_attrs(format_version=FORMAT_VERSION, model=spec.name, checksum=group_checksum(group))


def model_checksum(spec: Specification) -> str:
    """A checksum of what sets the posterior, apart from the priors."""
    return group_checksum(ContentWriter(INCIDENTAL).group(spec))


def check_version(version: object, name: str) -> None:
    if not str(version).isdecimal() or not int(str(version)):
        raise DataError(f"{name} has no format version that scr_models knows. Save the fit again with scr.save.")
    if int(str(version)) > FORMAT_VERSION:
        raise DataError(
            f"{name} has format version {version}, newer than this scr_models reads ({FORMAT_VERSION}). "
            "Upgrade scr_models."
        )


def from_group(group: xr.Dataset) -> Specification:
    check_version(group.attrs.get("format_version"), "This fit")
    try:
        if group_checksum(group) != group.attrs["checksum"]:
            raise ValueError("its checksum does not match")
        stored = Reader(group).read()
        spec = upgraded(stored)
        if not isinstance(spec, Specification):
            raise TypeError("it describes no model")
        engines = engines_of(spec)
    except NotDefined:
        raise
    except (AttributeError, IndexError, KeyError, StopIteration, TypeError, ValueError) as error:
        raise DataError(f"The fit's record of its model is damaged ({error}). Fit the model again.") from None
    return replace(spec, engines=engines)


def remember(group: xr.Dataset, spec: Specification) -> None:
    for checksum in list(_recent)[:-1]:
        _recent.pop(checksum, None)
    _recent[group.attrs["checksum"]] = spec


def require_fit(idata: object) -> None:
    if isinstance(idata, pm.Model):
        raise DataError("Expected a fit, but got a Model. Fit it first, with scr.fit(model).")
    if not isinstance(idata, xr.DataTree) or "posterior" not in idata.children:
        raise DataError(f"Expected a fit from scr.fit, scr.complete or scr.load, but got {a_kind(idata)}")


def members_of(idata: xr.DataTree) -> list[xr.DataTree]:
    """The fits of an average; none for a single fit."""
    require_fit(idata)
    members = idata.children[MEMBERS].children if MEMBERS in idata.children else {}
    return [members[name] for name in sorted(members, key=natural)]


def populations_of(idata: xr.DataTree) -> dict[str, xr.DataTree]:
    """The fit of each named population; none for a model with no submodels."""
    require_fit(idata)
    each = idata.children[POPULATIONS].children if POPULATIONS in idata.children else {}
    return {each[number].attrs["name"]: each[number] for number in sorted(each, key=natural)}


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


def read_specification(idata: xr.DataTree) -> Specification:
    """The specification that a fit carries, read and checked even if it was read lately."""
    return from_group(_group_in(idata))


def specification_in(idata: xr.DataTree) -> Specification:
    """The specification that a fit carries."""
    group = _group_in(idata)
    spec = _recent.get(group.attrs.get("checksum", "")) or read_specification(idata)
    remember(group, spec)
    return spec
