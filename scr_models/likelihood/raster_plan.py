"""Which of a plan's sums are made on a raster, and where the cells lie on it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from scr_models.compiled.lanes import WIDTH

MOST_PIXELS = 8  # for each cell
PIXELS_PER_TRAP = 200  # a field with fewer traps than this allows is quicker without a raster


def _axis(values: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Each value's place among evenly spaced ones, and their spacing; or None if they are not among any."""
    gaps, extent = np.diff(np.unique(values)), np.ptp(values)
    if not extent:
        return None
    spacing = extent / round(extent / gaps[gaps > 1e-7 * extent].min())
    places = (values - values.min()) / spacing
    return (places.round().astype(int), spacing) if np.abs(places - places.round()).max() < 1e-8 else None


def raster_contents(plan: Mapping[str, Any], cell_starts: np.ndarray) -> dict[str, Any]:
    """For a plan whose detection functions are all half-normal. Each session has a raster of its own."""
    pattern = np.array(plan["sum_pattern"], dtype=int)
    first_cell = plan["tree_low"][np.array(plan["pattern_root"], dtype=int)[pattern]]
    session, is_untabled = np.searchsorted(cell_starts, first_cell), np.array(plan["pattern_table"])[pattern] < 0
    traps = pd.Series(np.diff(plan["sum_start"]) * np.diff(plan["pattern_start"])[pattern] * is_untabled)
    in_field = traps.groupby([session, np.array(plan["sum_field"])]).transform("sum").to_numpy()
    raster, pixel = np.full(len(pattern), -1), np.zeros(plan["n_cells"], dtype=int)
    sizes, frames = np.zeros((len(cell_starts), 2), dtype=int), np.zeros((len(cell_starts), 4))
    for number in np.unique(session[is_untabled]):
        cells = slice(*cell_starts[number : number + 2])
        x, y = plan["cell_x"][cells], plan["cell_y"][cells]
        if (columns := _axis(x)) and (rows := _axis(y)):
            width, height = columns[0].max() + 1, rows[0].max() + 1
            chosen = is_untabled & (session == number) & (PIXELS_PER_TRAP * in_field > width * height)
            if chosen.any() and width * height <= MOST_PIXELS * len(x):
                raster[chosen], pixel[cells] = number, rows[0] * (width + WIDTH) + columns[0]
                sizes[number], frames[number] = (width, height), (x.min(), y.min(), columns[1], rows[1])
    if (raster < 0).all():
        return {}
    return {
        "n_pixels": int(((sizes[:, 0] + WIDTH) * sizes[:, 1]).max()),
        "n_axes": 5 * int(sizes.sum(axis=1).max() + 2 * WIDTH),
        "sum_raster": raster,
        "cell_pixel": pixel,
        "raster_size": sizes,
        "raster_frame": frames,
    }
