"""The files that the command writes."""

from pathlib import Path

import xarray as xr

import scr_models as scr
from scr_models.results.fitted import Fitted
from scr_models.tables.files import replacing, write_csv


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
            surface.rio.to_raster(partial, driver="GTiff")
        figure = Figure(figsize=(7, 6.6), layout="constrained")
        scr.plot_density(idata, session=session, surface=surface, ax=figure.add_subplot())
        with replacing(folder / f"{name}.png") as partial:
            figure.savefig(partial, format="png", dpi=150, bbox_inches="tight")
