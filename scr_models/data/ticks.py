"""Ticks for a map's eastings, whose labels are long."""

from collections.abc import Sequence
from typing import Any

from matplotlib.ticker import MaxNLocator

DIGIT = 0.65  # its width, in the font's size


class SpacedTicks(MaxNLocator):
    """No more than fit along the axis, which is short in the map of a tall survey."""

    def __init__(self) -> None:
        super().__init__(4, steps=[1, 2, 2.5, 5, 10], min_n_ticks=1)

    def __call__(self) -> Sequence[float]:
        axis: Any = self.axis
        points = axis.axes.bbox.width * 72 / axis.figure.dpi
        digits = max(len(f"{end:.0f}") for end in axis.get_view_interval()) + 1.5
        room = points / (DIGIT * digits * axis.majorTicks[0].label1.get_fontsize())
        self.set_params(nbins=min(max(int(room), 1), 4))
        return super().__call__()
