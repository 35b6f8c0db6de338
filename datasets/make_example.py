"""Simulate the example survey and write its files: python datasets/make_example.py"""

from pathlib import Path

import numpy as np
import pandas as pd
import rioxarray  # noqa: F401
import xarray as xr

import scr_models as scr

TRUTH = {"D": 0.7, "D_coef": 0.8, "p0": 0.15, "sigma": 700}
WEST, SOUTH, WIDTH, OCCASIONS = 500_000, 5_200_000, 400, 10


def forest() -> xr.DataArray:
    """A standardised index of forest cover, with a lake that is not habitat."""
    steps = WIDTH * (np.arange(36) + 0.5)
    x, y = np.meshgrid(steps / 1000, steps[::-1] / 1000)
    cover = np.sin(x / 2.1 - 0.6) * np.cos(y / 2.6 - 1.9) + 0.5 * np.sin((x + y) / 3.3)
    cover[((x - 12.6) / 2.6) ** 2 + ((y - 2.2) / 1.9) ** 2 < 1] = np.nan
    cover = ((cover - np.nanmean(cover)) / np.nanstd(cover)).round(3)
    raster = xr.DataArray(cover, {"y": SOUTH + steps[::-1], "x": WEST + steps})
    return raster.rio.write_crs(scr.datasets.EXAMPLE_CRS).rio.write_nodata(np.nan)


def write(folder: Path) -> None:
    rng, raster = np.random.default_rng(11), forest()
    column, row = np.indices((8, 8)).reshape(2, -1)
    traps = pd.DataFrame({"trap": [f"{'ABCDEFGH'[a]}{b + 1}" for a, b in zip(column, row, strict=True)]})
    traps["x"] = WEST + 3000 + 1100 * column + rng.integers(-200, 200, 64)
    traps["y"] = SOUTH + 3900 + 1100 * row + rng.integers(-200, 200, 64)
    effort = traps[["trap"]].merge(pd.DataFrame({"occasion": range(1, OCCASIONS + 1)}), how="cross")
    effort["effort"] = rng.choice([1, 0.5, 0], len(effort), p=[0.86, 0.06, 0.08])
    space, sexes = scr.StateSpace.from_raster({"forest": raster}), {"sex": {"female": 0.55, "male": 0.45}}
    data = scr.simulate_captures(traps, space, TRUTH, effort=effort, formula="D ~ forest", covariates=sexes, seed=rng)
    captures = data.captures.assign(individual=[f"L{animal + 1:02}" for animal in data.detections["animal"]])

    raster.rio.to_raster(folder / "forest.tif", compress="deflate")
    habitat = pd.DataFrame(space.xy.astype(int), columns=["x", "y"]).join(space.covariates)
    tables = {
        "captures": captures[["individual", "trap", "occasion", "sex"]],
        "traps": traps,
        "effort": effort,
        "habitat": habitat,
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False, lineterminator="\n")


if __name__ == "__main__":
    write(Path(__file__).parent / "example")
