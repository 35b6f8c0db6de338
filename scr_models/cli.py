"""The `scr-models` command."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import pymc as pm
import xarray as xr

import scr_models as scr
from scr_models.data.captures import DETECTORS
from scr_models.likelihood.detection import DETECTIONS
from scr_models.seeds import as_generator
from scr_models.space.polygons import is_polygons
from scr_models.tables.files import replacing, write_csv
from scr_models.tables.text import existing

RASTER_FILES = (".tif", ".tiff", ".asc", ".img", ".grd", ".vrt")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="scr-models", description="Estimate animal density by spatial capture-recapture."
    )
    parser.add_argument("--version", action="version", version=scr.__version__)
    shared = argparse.ArgumentParser(add_help=False)
    shared.add_argument(
        "--out", type=Path, default=Path("scr-results"), help="the folder for the results (default: %(default)s)"
    )
    shared.add_argument("--draws", type=int, default=1000, help="for each of four chains (default: %(default)s)")
    shared.add_argument("--seed", type=int, help="makes the result reproducible")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("demo", parents=[shared], help="fit the example survey that comes with the package")
    fit = commands.add_parser("fit", parents=[shared], help="fit your own survey")
    fit.add_argument("captures", help="a table of individual, trap and occasion")
    fit.add_argument("traps", help="a table of trap, x and y")
    fit.add_argument("--effort", help="a table of trap, occasion and effort")
    fit.add_argument("--occasions", type=int, help="their number, where there is no effort table")
    fit.add_argument("--detector", choices=DETECTORS, default="proximity")
    fit.add_argument("--detection", choices=list(DETECTIONS))
    fit.add_argument("--formula", action="append", help="such as 'D ~ forest'; may be repeated")
    fit.add_argument("--crs", help="the coordinates' CRS, such as EPSG:32633")
    fit.add_argument("--units", help="the coordinates' unit, if not metres")
    extent = fit.add_mutually_exclusive_group()
    extent.add_argument("--buffer", type=float, help="around the traps; chosen for you if there is no habitat")
    extent.add_argument("--habitat", help="a raster (a covariate named after its file), polygons, or a table of cells")
    fit.add_argument("--spacing", type=float, help="the width of the habitat's cells; polygons need it")
    return parser


def _habitat(source: str, spacing: float | None) -> scr.StateSpace:
    if existing(source).suffix.lower() in RASTER_FILES:
        return scr.StateSpace.from_raster(source, spacing=spacing)
    if not is_polygons(source):
        return scr.StateSpace.from_points(source, spacing=spacing)
    if spacing is None:
        raise scr.DataError("A habitat of polygons needs --spacing, the width of its cells.")
    return scr.StateSpace.from_polygon(source, spacing=spacing)


def _model(options: argparse.Namespace) -> pm.Model:
    if options.command == "demo":
        example = scr.datasets.load("example")
        print(example.data)
        return scr.scr_inhomogeneous(example.data, example.space, "D ~ forest")  # type: ignore[arg-type]
    reading = {name: getattr(options, name) for name in ("effort", "occasions", "detector", "crs", "units")}
    data = scr.read_captures(options.captures, options.traps, **reading)
    print(data)
    if options.habitat:
        space = _habitat(options.habitat, options.spacing)
        print(space)
        return scr.scr_discrete(data, space, detection=options.detection, formula=options.formula)
    if options.spacing:
        raise scr.DataError("--spacing is for --habitat. With a buffer, the grid is chosen for you.")
    return scr.scr0(data, buffer=options.buffer, detection=options.detection, formula=options.formula)


def _report(idata: xr.DataTree, folder: Path) -> None:
    from matplotlib.figure import Figure

    scr.save(idata, folder / "fit.nc")
    table = scr.summary(idata)
    write_csv(table.rename_axis("quantity"), folder / "summary.csv")
    sessions = idata["posterior"].coords.get("session")
    for number, session in enumerate([None] if sessions is None else sessions.to_numpy(), 1):
        name, surface = (
            "density" if session is None else f"density_{number}",
            scr.density_surface(idata, session=session),
        )
        with replacing(folder / f"{name}.tif") as partial:
            surface.rio.to_raster(partial, driver="GTiff")
        figure = Figure(figsize=(7, 6.6), layout="constrained")
        scr.plot_density(idata, session=session, surface=surface, ax=figure.add_subplot())
        with replacing(folder / f"{name}.png") as partial:
            figure.savefig(partial, format="png", dpi=150, bbox_inches="tight")
    print(table.to_string(float_format=lambda value: f"{value:.4g}" if abs(value) < 1000 else f"{value:.0f}"))
    print(f"\nChecks: {scr.check(idata)!r}\nWrote the summary, the maps and the draws to {folder}")


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    for stream in (sys.stdout, sys.stderr):
        # A legacy console cannot show every unit or name.
        getattr(stream, "reconfigure", lambda **_: None)(errors="replace")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # other libraries' notes to one another
        warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)
        try:
            as_generator(options.seed)
            model = _model(options)
            options.out.mkdir(parents=True, exist_ok=True)
            _report(
                scr.fit(model, draws=options.draws, random_seed=options.seed, progressbar=sys.stderr.isatty()),
                options.out,
            )
        except (scr.DataError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            print("Stopped.", file=sys.stderr)
            return 130
    return 0
