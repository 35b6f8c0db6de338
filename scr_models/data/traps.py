"""What surveys at traps have in common."""

import numpy as np
import pandas as pd

from scr_models.data.layout import Layout
from scr_models.data.plane import Plane, typical_spacing
from scr_models.errors import figure
from scr_models.tables.reading import Described


class AtTraps(Described):
    """What surveys at traps have in common."""

    layouts: tuple[Layout, ...]
    plane: Plane

    @property
    def covariate_names(self) -> list[str]:
        """The columns that were read for a formula to name."""
        return sorted({name for layout in self.layouts for name in (*layout.traps.columns[3:], *layout.covariates)})

    @property
    def sessions(self) -> list[str]:
        return [layout.session for layout in self.layouts]

    @property
    def traps(self) -> pd.DataFrame:
        """`trap`, `x`, `y` and covariates, with `session` where there are several."""
        if len(self.layouts) == 1:
            return self.layouts[0].traps.copy()
        return pd.concat([layout.traps.assign(session=layout.session) for layout in self.layouts], ignore_index=True)

    @property
    def effort(self) -> pd.DataFrame:
        """A row for each session, trap and occasion."""
        frames = []
        for layout in self.layouts:
            trap, occasion = np.indices(layout.effort.shape).reshape(2, -1)
            keys = {"session": layout.session, "trap": layout.traps["trap"].to_numpy()[trap], "occasion": occasion + 1}
            values = {name: array.ravel() for name, array in {"effort": layout.effort, **layout.covariates}.items()}
            frames.append(pd.DataFrame(keys | values))
        return pd.concat(frames, ignore_index=True)

    def ground(self, spacing: float = np.inf) -> np.ndarray:
        """The traps' places, or points about so far apart over what was searched."""
        return np.concatenate([layout.as_points(spacing).xy for layout in self.layouts])

    @property
    def crs(self) -> str | None:
        return self.plane.crs

    @property
    def units(self) -> str:
        return self.plane.unit

    def _design(self, *, totals: bool = False, detector: str = "trap") -> str:
        def span(sizes: list[int]) -> str:
            return str(sizes[0]) if len(set(sizes)) == 1 else f"{min(sizes)} to {max(sizes)}"

        traps, occasions = (span([layout.effort.shape[axis] for layout in self.layouts]) for axis in (0, 1))
        sessions = f", {len(self.layouts)} sessions" if len(self.layouts) > 1 else ""
        period = "totals" if totals else f"{occasions} occasion{'s' * (occasions != '1')}"
        return f"{traps} {detector}{'s' * (traps != '1')}, {period}{sessions}; {self.plane}"

    def _array(self) -> str:
        """The figures by which a slip in the effort or the coordinates shows."""
        width, height = np.ptp(np.concatenate([layout.xy for layout in self.layouts]), axis=0)
        spacing = np.median([typical_spacing(layout.xy) for layout in self.layouts])
        effort = sum(layout.effort.sum() for layout in self.layouts)
        return (
            f"total effort {effort:,.7g}; the array spans {figure(width)} by {figure(height)} {self.units}, "
            f"with traps about {figure(spacing)} {self.units} apart"
        )
