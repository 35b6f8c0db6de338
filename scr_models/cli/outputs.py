"""The files that the command writes."""

import itertools
import re
from pathlib import Path

import xarray as xr

import scr_models as scr
from scr_models.results.fitted import Fitted
from scr_models.tables.files import replacing, write_csv

RESULTS = re.compile(r"fit\.nc|report\.html|(summary|comparison|average)\.csv|density(_\d+)?\.(tif|png)")


def set_aside_earlier_run(out: Path) -> Path | None:
    """Move what the command wrote before to a new folder, so that it is neither lost nor taken for this run's."""
    found = [path for path in out.iterdir() if RESULTS.fullmatch(path.name)]
    found += [path.parent for path in out.glob("model_*/fit.nc") if re.fullmatch(r"model_\d+", path.parent.name)]
    if not any(path.name == "fit.nc" or path.is_dir() for path in found):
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
    sessions = fitted.support.sessions if fitted.description.spaces else []
    for number, session in enumerate(sessions, 1):
        name, surface = f"density_{number}" if sessions[1:] else "density", scr.density_surface(idata, session=session)
        with replacing(folder / f"{name}.tif") as partial:
            surface[["mean", "sd", "lower", "upper"]].rio.to_raster(partial, driver="GTiff")
        figure = Figure(figsize=(7, 6.6), layout="constrained")
        scr.plot_density(idata, session=session, surface=surface, ax=figure.add_subplot())
        with replacing(folder / f"{name}.png") as partial:
            figure.savefig(partial, format="png", dpi=150, bbox_inches="tight")
