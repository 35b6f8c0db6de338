"""Left and right flanks as the kernel takes them.

Each side is a stream of detections with its share of the hazard, so each camera is listed once for each stream. The
kernel's animals are the IDs, and then each *pair* of a left and a right ID that may be one animal.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from scr_models.data.flanks import SIDES
from scr_models.likelihood.arrays import Backend, Tensor, as_data
from scr_models.likelihood.detection import GAUSSIAN, LINEAR
from scr_models.likelihood.encounters import Animal, Encounters, Inputs
from scr_models.likelihood.sampling import cohort, draw_histories, pick
from scr_models.modelling.description import Description
from scr_models.modelling.observations import Observations, digest
from scr_models.modelling.options import Options
from scr_models.modelling.support import Cells, Margin
from scr_models.parameters.algebra import Values
from scr_models.tables.signs import BOTH, LEFT, RIGHT
from scr_models.zoo.spatial.support import TrapSupport

ALL_PAIRS = 2000  # up to so many, none is ruled out by its distance
# The farthest apart that two flanks are tried, in standard errors of the gap between their mean places.
REACH = {GAUSSIAN: 4.7, LINEAR: 11.0}


@dataclass(frozen=True, eq=False)
class FlankOptions(Options):
    pairs: np.ndarray = field(default_factory=lambda: np.zeros((0, 2), dtype=int))  # a left ID's row, and a right one's


def gaps_between(description: Description, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Between the mean places of these IDs, in sigmas over the root of their numbers of records; as (left, right)."""
    data = description.data
    places = pd.DataFrame(data.detection_xy).groupby(data.detections["animal"].to_numpy())
    means, sizes = places.mean().to_numpy(), places.size().to_numpy()
    return cdist(means[left], means[right]) / np.sqrt(1 / sizes[left, None] + 1 / sizes[right])


def possible_pairs(description: Description, widest_sigma: float) -> np.ndarray:
    flanks, kinds = description.data.flanks, description.kinds
    left, right = (np.flatnonzero(flanks.side == side) for side in (LEFT, RIGHT))
    may_be = np.array([np.isin(range(len(kinds.table)), own) for own in kinds.of_animal], dtype=float)
    possible = flanks.may_be_one(description.data.animals) & (may_be[left] @ may_be[right].T > 0)
    if possible.sum() > ALL_PAIRS and (reach := REACH.get(description.rule.falloff)):
        possible &= gaps_between(description, left, right) < reach * widest_sigma
    return np.column_stack([ids[places] for ids, places in zip((left, right), np.nonzero(possible), strict=True)])


class FlankSupport(TrapSupport):
    y_dims = ("trap", "flank")
    scores_covariates = False

    @property
    def has_histories(self) -> bool:
        return False

    @property
    def is_plain(self) -> bool:
        return False

    @property
    def pairs(self) -> np.ndarray:
        return FlankOptions.of(self.description).pairs

    @cached_property
    def n_streams(self) -> int:
        return 3 if (self.data.flanks.rows["side"] == BOTH).any() else 2

    def animals(self) -> list[Animal]:
        ids, rows, sessions = super().animals(), self.data.flanks.rows, self.data.animal_sessions
        n_traps = np.array([len(layout.traps) for layout in self.layouts])[sessions[rows["animal"]]]
        records = np.column_stack([rows["side"] * n_traps + rows["trap"], rows["occasion"], rows["count"]])
        for number, own in rows.groupby("animal").indices.items():
            trap, occasion, count = records[own].T
            ids[number] = replace(ids[number], trap=trap, occasion=occasion, count=count.astype(float))

        def joined(left: Animal, right: Animal) -> Animal:
            return replace(
                left,
                trap=np.append(left.trap, right.trap),
                occasion=np.append(left.occasion, right.occasion),
                count=np.append(left.count, right.count),
                kinds=np.intersect1d(left.kinds, right.kinds),
                copies=0,
            )

        return [*ids, *(joined(ids[left], ids[right]) for left, right in self.pairs)]

    @cached_property
    def survey(self) -> Encounters:
        """Half of the hazard goes to each side. Any share of both sides at once is a setting of its own."""
        plain, streams = super().survey, self.n_streams
        sessions = [
            replace(
                one,
                traps=np.tile(one.traps, (streams, 1)),
                effort=np.vstack([one.effort / 2, one.effort / 2, one.effort][:streams]),
                setting=np.vstack([one.setting, one.setting, one.setting + self.n_settings][:streams]),
            )
            for one in plain.sessions
        ]
        return replace(plain, sessions=sessions, n_settings=self.n_settings * (streams - 1))

    def cells(self, values: Values, xp: Backend) -> Cells:
        cells = super().cells(values, xp)
        if self.distances == "straight":
            return cells
        return cells._replace(distances=xp.concatenate([cells.distances] * self.n_streams))

    def inputs(self, values: Values, xp: Backend = np) -> Inputs:
        inputs = super().inputs(values, xp)
        if self.n_streams == 2:
            return inputs
        theta, share = inputs.theta.reshape((3, -1, self.n_settings)), values["both_share"]
        of_intercept = as_data(np.array([1.0, 0, 0])[:, None, None], xp)
        by_stream = [theta + of_intercept * log_share for log_share in (xp.log1p(-share), xp.log(share))]
        return inputs._replace(theta=xp.concatenate(by_stream, axis=2).reshape((3, -1)))

    def weights(self, match: Tensor) -> Tensor:
        """1 for each of the kernel's animals that a pairing has. `match` is each left ID's pair, or -1."""
        is_chosen, is_alone = pt.zeros(len(self.pairs) + 1)[match].inc(1.0)[:-1], pt.ones(self.description.n)
        return pt.concatenate([is_alone[self.pairs[:, 0]].inc(-is_chosen)[self.pairs[:, 1]].inc(-is_chosen), is_chosen])

    def coords(self) -> dict[str, ArrayLike]:
        return super().coords() | {"flank": list(SIDES[: self.n_streams])}

    @cached_property
    def _first_traps(self) -> np.ndarray:
        return np.cumsum([0, *(len(layout.traps) for layout in self.layouts)])

    def records(self) -> pd.DataFrame:
        """Each detection's `animal`, `trap` among those of all sessions, `side` and `count`."""
        rows = self.data.flanks.rows
        return rows.assign(trap=rows["trap"] + self._first_traps[self.data.animal_sessions[rows["animal"]]])

    def observed(self) -> np.ndarray:
        return self.totals_of(self.records())

    def observations(self) -> Observations:
        own = super().observations()
        return own._replace(kind=f"{own.kind}, by flank", digest=digest(own.digest, self.observed().tolist()))

    def margins(self, y: np.ndarray) -> dict[str, Margin]:
        return {"trap_totals": Margin("trap", y.sum(axis=1))}

    def new_records(
        self, inputs: Inputs, kinds: np.ndarray, cells: np.ndarray, rng: np.random.Generator
    ) -> pd.DataFrame:
        """Those of a new survey of these animals, in the form of `records`."""
        survey, parts = self.survey, []
        sessions = np.searchsorted(survey.cell_starts, cells, side="right") - 1
        for session, layout in enumerate(self.layouts):
            who = np.flatnonzero(sessions == session)
            animals = cohort(survey, inputs.distances, session, kinds[who], cells[who] - survey.cell_starts[session])
            animal, trap, _, count = draw_histories(survey, inputs.theta, animals, rng).T
            side, trap = np.divmod(trap, len(layout.traps))
            parts.append(np.column_stack([who[animal], trap + self._first_traps[session], side, count]))
        return pd.DataFrame(np.concatenate(parts), columns=["animal", "trap", "side", "count"])

    def totals_of(self, records: pd.DataFrame) -> np.ndarray:
        """In the form of `y`."""
        totals = np.zeros((self._first_traps[-1], self.n_streams), dtype=np.int32)
        np.add.at(totals, (records["trap"], records["side"]), records["count"])
        return totals

    def replicate_at(self, values: Values, rng: np.random.Generator) -> np.ndarray:
        inputs, description = self.inputs(values), self.description
        by_layer = np.exp(inputs.cell_weights).reshape(self.habitat.n_layers, -1)
        weights = description.layer_shares(values)[:, None] * by_layer[description.layer_of_kind]
        size = rng.poisson(min(float(description.expected_total(values)), 1e6))
        return self.totals_of(
            self.new_records(inputs, *np.divmod(pick(weights.ravel(), rng, size), weights.shape[1]), rng)
        )


class FlankSupportAnywhere(FlankSupport):
    continuous = True
