"""From the command's flags to a survey and its habitat."""

import argparse
import inspect
from collections.abc import Callable, Mapping
from typing import NamedTuple

import scr_models as scr
from scr_models.data.survey import Survey
from scr_models.errors import DataError, listing
from scr_models.space.polygons import is_polygons
from scr_models.tables.text import existing

RASTER_FILES = (".tif", ".tiff", ".asc", ".img", ".grd", ".vrt")
READING = (
    "effort occasions sessions crs units species occasion_length start dayfirst marked totals binary_usage fmt groups "
    "covariates trap_covariates width left bins transect observers visits distance_units effort_units area_units "
    "shape snap"
)


def _spacecap_habitat(path: str, *, spacing: float | None, options: argparse.Namespace) -> scr.StateSpace:
    files = options.captures, options.traps[0], path
    _, space = scr.read_spacecap(*files, spacing=spacing, crs=options.crs, units=options.units)  # type: ignore[misc]
    return space


class SurveyReader(NamedTuple):
    read: Callable[..., Survey]
    second_file: str = ""  # what it holds
    by_session: bool = False  # whether each session may have its own
    has_proximity: bool = True  # whether it takes the flag's default detector


READERS = {
    "table": SurveyReader(scr.read_captures, "the traps"),
    "secr": SurveyReader(scr.read_secr, "the traps", by_session=True),
    "oscr": SurveyReader(scr.read_oscr, "the traps", by_session=True),
    "spacecap": SurveyReader(scr.read_spacecap, "the traps"),
    "records": SurveyReader(scr.read_records, "the deployments"),
    "camtrapr": SurveyReader(scr.read_camtrapr, "the cameras"),
    "camtrap-dp": SurveyReader(scr.read_camtrap_dp),
    "counts": SurveyReader(scr.read_counts, "the traps", has_proximity=False),
    "searches": SurveyReader(scr.read_searches, "what was searched", has_proximity=False),
    "histories": SurveyReader(scr.read_histories),
    "mark": SurveyReader(scr.read_mark),
    "distance": SurveyReader(scr.read_distances),
}


def keywords_for(function: Callable[..., object], given: Mapping[str, object], what: str) -> dict[str, object]:
    """The keywords that were given. A flag that the function has no use for, or one that it needs, is named."""
    taken, given = (
        inspect.signature(function).parameters,
        {name: value for name, value in given.items() if value is not None},
    )
    needed = [name for name, one in taken.items() if one.kind is one.KEYWORD_ONLY and one.default is one.empty]
    for names, fault in ((given.keys() - taken.keys(), "does not take"), (needed - given.keys(), "needs")):
        if names:
            raise DataError(f"{what} {fault} {listing('--' + name.replace('_', '-') for name in sorted(names))}.")
    return given


def _columns(pairs: list[str] | None) -> dict[str, str | None] | None:
    if pairs and not all("=" in pair for pair in pairs):
        raise DataError("--column reads ROLE=NAME, as in --column individual=Tiger.")
    return {role: name or None for role, _, name in (pair.partition("=") for pair in pairs)} if pairs else None


def _number_or_path(text: str | None) -> float | str | None:
    try:
        return text and float(text)
    except ValueError:
        return text


def read_survey(options: argparse.Namespace) -> Survey:
    (read, second_file, by_session, has_proximity), what = READERS[options.format], f"--format {options.format}"
    if second_file and not options.traps:
        raise DataError(f"{what} needs a second file, of {second_file}. For another kind of survey, pass --format.")
    if len(options.traps) > bool(second_file) and not by_session:
        raise DataError(f"{what} takes {'two files' if second_file else 'one file'}, not {len(options.traps) + 1}.")
    given = {name: getattr(options, name) for name in READING.split()}
    given |= {"columns": _columns(options.column), "effort": _number_or_path(options.effort)}
    if options.detector != "proximity" or (has_proximity and "detector" in inspect.signature(read).parameters):
        given["detector"] = options.detector
    traps = [options.traps] if len(options.traps) > 1 else options.traps
    survey = read(options.captures, *traps, **keywords_for(read, given, what))
    if options.fixes is None:
        return survey
    if not isinstance(survey, scr.Captures):
        raise DataError(f"{what} does not take --fixes: telemetry joins captures or searches.")
    return survey.with_telemetry(options.fixes, linked=options.linked, thin=options.thin)


def read_habitat(options: argparse.Namespace) -> scr.StateSpace:
    source, spacing = options.habitat, options.spacing
    if existing(source).suffix.lower() in RASTER_FILES:
        return scr.StateSpace.from_raster(source, spacing=spacing)
    if is_polygons(source):
        if spacing is None:
            raise DataError("A habitat of polygons needs --spacing, the width of its cells.")
        return scr.StateSpace.from_polygon(source, spacing=spacing)
    if options.format == "spacecap":
        return _spacecap_habitat(source, spacing=spacing, options=options)
    return (scr.read_secr_mask if options.format == "secr" else scr.StateSpace.from_points)(source, spacing=spacing)
