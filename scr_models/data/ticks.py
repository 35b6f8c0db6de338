"""Ticks in kilometres, on a map whose coordinates stay in the survey's units."""

from collections.abc import Sequence
from typing import Any

from matplotlib.ticker import Formatter, MaxNLocator

DIGIT = 0.65  # its width, in the font's size


class KilometreTicks(MaxNLocator):
    """No more than fit along the axis, which is short in the map of a tall survey."""

    def __init__(self, kilometres: float) -> None:
        """One unit of the survey is so many `kilometres`."""
        super().__init__(5, steps=[1, 2, 5, 10], min_n_ticks=1)
        self.kilometres = kilometres

    def __call__(self) -> Sequence[float]:
        axis: Any = self.axis
        low, high = self.kilometres * axis.get_view_interval()
        if axis.axis_name == "x":
            points = axis.axes.bbox.width * 72 / axis.figure.dpi
            digits = max(len(f"{end:.0f}") for end in (low, high)) + 1.5 + 3 * (high - low < 5)
            room = points / (DIGIT * digits * axis.majorTicks[0].label1.get_fontsize())
            self.set_params(nbins=min(max(int(room), 1), 5))
        return [tick / self.kilometres for tick in self.tick_values(low, high)]


class KilometreLabels(Formatter):
    def __init__(self, kilometres: float) -> None:
        self.kilometres = kilometres

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.fix_minus(f"{round(x * self.kilometres, 6) + 0:.10g}")
