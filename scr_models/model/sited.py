"""Where and when a survey of any kind was made, and which animals it detected there."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.counts import Counts
from scr_models.data.distances import Distances
from scr_models.data.histories import Histories
from scr_models.data.layout import ONE_SESSION
from scr_models.data.observation import Observation, ObservationSeries
from scr_models.data.plane import Plane
from scr_models.data.survey import Survey
from scr_models.errors import DataError, listing
from scr_models.formulas.cells import session_covariates
from scr_models.model.simulation import NO_ANIMALS

NO_PLACES = pd.DataFrame({"trap": [], "x": [], "y": [], "animal": []}).astype({"trap": object, "animal": int})


@dataclass(frozen=True, eq=False)
class Sited:
    name: str
    data: Survey
    session: str = ONE_SESSION  # for a survey that names none
    among: tuple[str, ...] = ()  # the model's sessions, of which a series of observations may have only some

    @property
    def has_ids(self) -> bool:
        return not isinstance(self.data, Distances | Counts)

    @property
    def plane(self) -> Plane | None:
        """None where it has no coordinates, or they are taken to be in the other surveys' plane."""
        return None if isinstance(self.data, Observation | ObservationSeries | Histories) else self.data.plane

    @property
    def sessions(self) -> list[str] | None:
        """None where it names none."""
        if isinstance(self.data, Histories):
            names = list(dict.fromkeys(self.data.occasions.get("session", ())))
            return names if 1 < len(names) < len(self.data.occasions) else None
        return None if isinstance(self.data, Observation | Distances) else self.data.sessions

    @property
    def animals(self) -> pd.DataFrame:
        """The `session`, the `individual` and the covariates of those with IDs."""
        if isinstance(self.data, Observation):
            return pd.DataFrame({"session": self.session, "individual": list(self.data.individuals)}, dtype=object)
        return self.data.animals if self.has_ids else NO_ANIMALS

    def detectors(self, session: int) -> pd.DataFrame:
        """The `trap`, `x` and `y` of those that ran in a session."""
        data = self.data
        if isinstance(data, ObservationSeries):
            data = data.parts.get((self.among or data.sessions)[session])
            if data is None:
                return NO_PLACES.drop(columns="animal")
        if isinstance(data, Observation):
            return data.detectors[["trap", "x", "y"]].astype({"trap": str, "x": float, "y": float})
        if isinstance(data, Distances) and (xy := data.transect_xy) is not None:
            return pd.DataFrame({"trap": data.transects["transect"], "x": xy[:, 0], "y": xy[:, 1]})
        if isinstance(data, Distances | Histories):
            return NO_PLACES.drop(columns="animal")
        layout = data.layouts[session]
        if layout.searched:
            layout = layout.as_points(np.ptp(layout.as_points().xy, axis=0).max() / 30)
        return layout.traps.loc[layout.effort.any(axis=1), ["trap", "x", "y"]]

    @property
    def visits(self) -> pd.DataFrame:
        """The `animal`, `x` and `y` of each detection that has all three."""
        if isinstance(self.data, Observation):
            animal, detector = np.nonzero(self.data.counts)
            return self.detectors(0).iloc[detector][["x", "y"]].assign(animal=animal)
        if not isinstance(self.data, Captures | ObservationSeries):
            return NO_PLACES.drop(columns="trap")
        places = pd.DataFrame(self.data.detection_xy, columns=["x", "y"])
        return places.assign(animal=self.data.detections["animal"].to_numpy())

    def session_covariates(self) -> dict[str, list[object]]:
        return session_covariates(self.data) if isinstance(self.data, Captures) else {}

    def settled(self, plane: Plane, sessions: list[str]) -> Self:
        """The survey in the model's plane, and with the model's names for its sessions."""
        data = self.data
        if isinstance(data, Observation | Histories) and self.sessions is None and len(sessions) > 1:
            kind = "An Observation has" if isinstance(data, Observation) else "Its histories have"
            fix = "Give a dict of them by session." if isinstance(data, Observation) else "Choose one."
            raise DataError(f"{kind} one session, but the other surveys have {listing(sessions)}. {fix}")
        if isinstance(data, ObservationSeries):
            data = data.in_turn(sessions)
        if isinstance(data, Distances) and data.plane is not None and data.transect_xy is not None:
            x, y = data.plane.convert(data.transect_xy, plane).T
            data = replace(data, transects=data.transects.assign(x=x, y=y), plane=plane, paths=None)
        if isinstance(data, Captures | Counts):
            data = data if data.plane == plane else data.in_plane(plane)
            data = data if data.sessions == sessions else _in_session(data, *sessions)
        return replace(self, data=data, session=sessions[0], among=tuple(sessions))


def _in_session(data: Captures | Counts, name: str) -> Captures | Counts:
    """The survey of one session that had no name."""
    fixes = data.telemetry and replace(data.telemetry, animals=data.telemetry.animals.assign(session=name))
    data = replace(data, layouts=(replace(data.layouts[0], session=name),), telemetry=fixes)
    return replace(data, animals=data.animals.assign(session=name)) if isinstance(data, Captures) else data
