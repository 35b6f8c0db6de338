"""The command's arguments."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import scr_models as scr

# Written out, so that --help imports no model. A test holds each to the package's own list.
FORMATS = "table secr oscr spacecap records camtrapr camtrap-dp counts searches histories mark distance"
DETECTORS = "proximity count multi single presence polygon polygonX transect transectX"
FACTORIES = "scr0 scr_discrete m0 mt mb mh distance_sampling spatial_counts cjs jolly_seber scr_open"
DETECTIONS = "halfnormal exponential hazard_rate logistic halfnormal_hazard exponential_hazard uniform"
MOVEMENTS = "static independent normal exponential"


def _numbers(text: str) -> list[float]:
    return [float(number) for number in text.split(",")]


def _orders(text: str) -> list[float] | str:
    return text if text == "aic" else _numbers(text)


def _survey_flags(fit: argparse.ArgumentParser) -> None:
    fit.add_argument("captures", help="a table of individual, trap and occasion; or the main file of another format")
    fit.add_argument("traps", nargs="*", default=None, help="a table of trap, x and y; or one for each session")
    add = fit.add_argument_group("the survey").add_argument
    add("--format", choices=FORMATS.split(), default="table", help="whose files they are (default: %(default)s)")
    add("--effort", help="a table of trap, occasion and effort; for distances, the total")
    add("--occasions", type=int, help="their number, where there is no effort table")
    add("--detector", choices=DETECTORS.split(), default="proximity")
    add("--sessions", help="a table of the sessions' covariates")
    add("--column", action="append", metavar="ROLE=NAME", help="such as individual=Tiger, or count= for none")
    add("--crs", help="the coordinates' CRS, such as EPSG:32633")
    add("--units", help="the coordinates' unit, if not metres")
    add = fit.add_argument_group("dated records, camtrapR and Camtrap DP").add_argument
    add("--species")
    add("--occasion-length", type=float, metavar="DAYS")
    add("--start", help="when the first occasion begins")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="the order of dates such as 01/02/2024")
    add("--marked", action=argparse.BooleanOptionalAction, help="whether to use the animals' IDs")
    add = fit.add_argument_group("searches and telemetry").add_argument
    add("--shape", choices=["polygon", "line"], help="of what was searched")
    add("--snap", type=float, help="how far off it a detection may be")
    add("--fixes", help="a table of individual, x and y, or Movebank's export")
    add("--linked", action=argparse.BooleanOptionalAction, default=True, help="the fixes' IDs are the captures'")
    add("--thin", type=lambda text: int(text) if text.isdecimal() else text, help="such as 12h")
    add = fit.add_argument_group("secr and MARK").add_argument
    add("--totals", action="store_const", const=True, help="rows are summed over occasions")
    add("--binary-usage", action=argparse.BooleanOptionalAction, help="usage is a digit for each occasion")
    add("--fmt", choices=["trapID", "XY"])
    for name in ("groups", "covariates", "trap-covariates"):
        add(f"--{name}", type=lambda text: text.split(","), metavar="A,B", help="their names")
    add = fit.add_argument_group("distances").add_argument
    add("--width", type=float, help="the right truncation")
    add("--left", type=float, help="the left truncation")
    add("--bins", type=_numbers, metavar="0,10,...")
    add("--transect", choices=["line", "point"])
    add("--observers", choices=["independent", "removal", "trial"], help="the design of two observers")
    add("--visits", metavar="COLUMN", help="the column that numbers repeat visits")
    for name in ("distance", "effort", "area"):
        add(f"--{name}-units")


def _model_flags(fit: argparse.ArgumentParser) -> None:
    group = fit.add_argument_group("the models")
    add, extent = group.add_argument, group.add_mutually_exclusive_group()
    add("--factory", choices=FACTORIES.split(), help="by default, the usual one for the survey")
    add("--detection", choices=DETECTIONS.split())
    add("--adjustments", type=_orders, metavar="2,3", help="the orders of a distance key's series, or aic")
    add("--series", choices=["cosine", "polynomial", "hermite"])
    add("--counts", choices=["poisson", "negative_binomial"], help="by default the survey chooses")
    add("--multiplier", action="append", metavar="NAME=VALUE", help="divides density, in place of the file's own")
    add("--formula", action="append", help="such as 'D ~ forest'; may be repeated")
    add(
        "--model",
        action="append",
        metavar="'NAME: FORMULA; ...'",
        help="a candidate, such as 'flat' or 'wooded: D ~ forest; detection=exponential'; may be repeated",
    )
    add("--movement", choices=MOVEMENTS.split(), help="between the sessions of scr_open")
    add("--times", type=_numbers, metavar="0,1,3", help="of an open model's sessions")
    add("--sigma", type=float, nargs=2, metavar=("MEAN", "SD"), help="a gamma prior on sigma, which counts need")
    extent.add_argument("--buffer", type=float, help="around the traps; chosen for you if there is no habitat")
    extent.add_argument("--habitat", help="a raster (a covariate named after its file), polygons, or a table of cells")
    add("--spacing", type=float, help="the width of the habitat's cells; polygons need it")


def parser() -> argparse.ArgumentParser:
    command = argparse.ArgumentParser(prog="scr-models", description="Estimate how many animals there are, and where.")
    command.add_argument("--version", action="version", version=scr.__version__)
    shared = argparse.ArgumentParser(add_help=False)
    shared.add_argument(
        "--out", type=Path, default=Path("scr-results"), help="the folder for the results (default: %(default)s)"
    )
    shared.add_argument("--draws", type=int, default=1000, help="for each of four chains (default: %(default)s)")
    shared.add_argument("--seed", type=int, help="makes the result reproducible")
    commands = command.add_subparsers(dest="command", required=True)
    commands.add_parser("demo", parents=[shared], help="fit the example survey that comes with the package")
    fit = commands.add_parser("fit", parents=[shared], help="fit your own survey")
    _survey_flags(fit)
    _model_flags(fit)
    return command


def parsed(arguments: Sequence[str] | None) -> argparse.Namespace:
    """Trap files may also follow the flags."""
    command = parser()
    options, rest = command.parse_known_args(arguments)
    if rest and (options.command != "fit" or any(word.startswith("-") for word in rest)):
        command.error(f"unrecognized arguments: {' '.join(rest)}")
    options.traps = [*(getattr(options, "traps", None) or []), *rest]
    return options
