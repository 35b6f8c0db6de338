"""A colour scale that shows a map's pattern."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from scr_models.data.plotting import has_pattern
from scr_models.errors import positive

if TYPE_CHECKING:
    from matplotlib.colors import Normalize


class Scale(NamedTuple):
    norm: "Normalize"
    note: str  # for the colour bar's label
    bar: dict[str, Any]  # options of the colour bar


def density_scale(image: np.ndarray) -> Scale:
    """From 0. Where a few peaks would leave all else one colour, it ends below them and goes by the square root."""
    from matplotlib.colors import Normalize, PowerNorm

    values = image[np.isfinite(image)]
    top = max(values.max(), 1e-300)
    if not has_pattern(values):
        return Scale(Normalize(0, 2 * top), "", {})
    if np.quantile(values, 0.75) > top / 6:
        return Scale(Normalize(0, top), "", {})
    return Scale(PowerNorm(0.5, 0, np.quantile(values, 0.995) or top), "; square-root scale", {"extend": "max"})


def change_scale(change: np.ndarray) -> Scale:
    """A colour scale that is the same to either side of 0."""
    from matplotlib.colors import FuncNorm, Normalize

    sizes = density_scale(np.abs(change))
    reach = max(float(sizes.norm.vmax or 0), 1e-12)
    if not sizes.note:
        return Scale(Normalize(-reach, reach), "", {})
    roots = (lambda value: np.sign(value) * np.sqrt(np.abs(value))), (lambda root: root * np.abs(root))
    return Scale(FuncNorm(roots, -reach, reach), sizes.note, {"extend": "both"})


class Colours(NamedTuple):
    cmap: object
    vmax: float | None = None
    is_change: bool = False

    def scale(self, image: np.ndarray) -> Scale:
        from matplotlib.colors import Normalize

        if self.vmax is None:
            return change_scale(image) if self.is_change else density_scale(image)
        top = positive("vmax", self.vmax)
        beyond = {"extend": "both" if self.is_change else "max"} if np.nanmax(np.abs(image)) > top else {}
        return Scale(Normalize(-top * self.is_change, top), "", {**beyond})


DENSITY = Colours("viridis")
