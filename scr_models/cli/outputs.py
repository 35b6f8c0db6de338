"""The files that the command writes."""

import itertools
import re
from collections.abc import Iterable
from pathlib import Path

import xarray as xr

import scr_models as scr
from scr_models.errors import DataError
from scr_models.maps.base import rescale
from scr_models.maps.surfaces import share_cells
from scr_models.results.fitted import Fitted
from scr_models.tables.files import replacing, write_csv

RESULTS = re.compile(r"(?i)fit\.nc|report\.html|(summary|comparison|average)\.csv|density(_\d+)?\.(tif|png)|model_\d+")


def _in_the_way(out: Path) -> list[Path]:
    return [path for path in out.iterdir() if RESULTS.fullmatch(path.name)] if out.is_dir() else []


def refuse_to_displace(inputs: Iterable[Path], out: Path) -> None:
    for given, result in itertools.product(inputs, _in_the_way(out)):
        if given.resolve().is_relative_to(result.resolve()):
            raise DataError(f"The results would take the place of your file {given}. Choose another folder with --out.")


def set_aside_earlier_run(out: Path) -> Path | None:
    """Move whatever has the name of a result to a new folder, so that it is neither lost nor taken for this run's."""
    if not (found := _in_the_way(out)):
        return None
    folder = next(path for number in itertools.count(1) if not (path := out / f"earlier_{number}").exists())
    folder.mkdir()
    for path in found:
        path.rename(folder / path.name)
    return folder


def write_draws(idata: xr.DataTree, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    scr.save(idata, folder / "fit.nc")
    write_csv(scr.summary(idata).rename_axis("quantity"), folder / "summary.csv")


def write_maps(idata: xr.DataTree, folder: Path) -> None:
    from matplotlib.figure import Figure

    fitted = Fitted(idata)
    sessions = fitted.states.sessions if fitted.states.spaces else []
    if sessions[1:] and share_cells(fitted.states.spaces):  # one pass over the draws then serves them all
        whole = scr.density_surface(idata)
        surfaces = {session: whole.sel(session=session, drop=True) for session in sessions}
    else:
        surfaces = {session: scr.density_surface(idata, session=session) for session in sessions}
    for number, (session, surface) in enumerate(surfaces.items(), 1):
        name = f"density_{number}" if sessions[1:] else "density"
        with replacing(folder / f"{name}.tif") as partial:
            surface[["mean", "sd", "lower", "upper"]].rio.to_raster(partial, driver="GTiff")
        figure = Figure(figsize=(7, 6.6), layout="constrained")
        ax = scr.plot_density(idata, session=session, surface=surface, ax=figure.add_subplot())
        rescale(ax, [one["mean"] for one in surfaces.values()])
        with replacing(folder / f"{name}.png") as partial:
            figure.savefig(partial, format="png", dpi=150, bbox_inches="tight")
