"""The arrays that the compiled moves work on."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy.special import gammaln

from scr_models.compiled.dice import seeded
from scr_models.compiled.lanes import WIDTH
from scr_models.compiled.routines import from_python
from scr_models.compiled.views import header_of, word_of
from scr_models.engines.augmented import moves, nearness
from scr_models.engines.augmented.columns import Columns
from scr_models.engines.augmented.latent import Records
from scr_models.engines.augmented.layout import FIRSTS, PARTS, Crowd, Detecting, Given, Land, Proposed
from scr_models.errors import DataError
from scr_models.likelihood.tree import compact_order

MOST_GAPS = 4_000_000  # between tiles and blocks


def _packed[Part: tuple[object, ...]](part: Part) -> Part:
    """With arrays that compiled code can read."""
    arrays = (np.asarray(one) for one in part)
    words = (
        np.ascontiguousarray(one, float if one.dtype.kind == "f" else np.int64) if one.ndim else int(one)
        for one in arrays
    )
    make: Callable[..., Part] = type(part)
    return make(*words)


def _boxes(xy: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The west, east, south and north of each run of points."""
    return np.stack([np.minimum.reduceat(xy, starts), np.maximum.reduceat(xy, starts)], axis=2).reshape(-1, 4)


def _tiles(columns: Columns, boxes: np.ndarray) -> tuple[np.ndarray, list[np.ndarray], list[np.ndarray]]:
    """Each cell's tile; and for each tile and stage, the blocks from the nearest on, and their squared gaps."""
    tile_of = []
    blocks: list[np.ndarray] = []
    gaps = []
    for session, space in enumerate(columns.surveys[0].states.spaces):
        is_here = columns.session[::WIDTH] == session
        size = -(-len(space) // int(np.clip(MOST_GAPS // len(boxes), 1, 8 * is_here.sum())))
        order = compact_order(space.xy, size)
        tile_of.append(len(blocks) // 2 + np.argsort(order) // size)
        margin = np.abs(space.lattice.basis).sum(axis=0).repeat(2) * [-0.5, 0.5, -0.5, 0.5]
        for tile in _boxes(space.xy[order], np.arange(0, len(order), size)) + margin:
            apart = np.maximum(np.maximum(boxes[:, ::2] - tile[1::2], tile[::2] - boxes[:, 1::2]), 0)
            squares = (apart**2).sum(axis=1)
            for stage in range(2):
                own = np.flatnonzero(is_here & (columns.stage[::WIDTH] == stage))
                blocks.append(own[np.argsort(squares[own], kind="stable")])
                gaps.append(squares[blocks[-1]])
    return np.concatenate(tile_of), blocks, gaps


def fixed_parts(columns: Columns, records: Records, M: int) -> tuple[Detecting, Land]:
    survey = columns.surveys[0]
    n_known = survey.data.n
    spaces = survey.states.spaces
    place = np.vstack([space.lattice.index - space.lattice.index.min(axis=0) for space in spaces])
    grid = np.full((len(spaces), *place.max(axis=0) + 1), -1)
    grid[survey.visiting.cell_session, *place.T] = np.arange(len(place))
    if (grid >= 0).sum() < len(place):
        raise DataError("A model with anonymous animals needs a state-space whose cells stand on a regular grid.")
    kinds = survey.states.classes.kinds
    allowed = np.zeros((n_known + 1, len(kinds.table)), dtype=bool)
    for row, own in zip(allowed, [*kinds.of_animal, kinds.in_population], strict=True):
        row[own] = True
    fixes = [np.zeros((0, 2))] * n_known
    for track in survey.tracks.linked if survey.tracks else ():
        fixes[track.caught] = track.fixes
    anonymous = np.arange(M - n_known + 1)
    marks = np.bincount(survey.marked_session, minlength=len(spaces))
    in_session = gammaln(anonymous + 1) - gammaln(anonymous + marks[:, None] + 1)
    boxes = _boxes(columns.xy, np.arange(0, len(columns), WIDTH))
    cell_tile, blocks, gaps = _tiles(columns, boxes)
    detecting = Detecting(
        n_columns=len(columns),
        n_known=n_known,
        falloff=survey.array.rule.falloff,
        scale=survey.array.rule.scale,
        x=columns.xy[:, 0],
        y=columns.xy[:, 1],
        block_box=boxes,
        block_stage=columns.stage[::WIDTH],
        tile_start=np.cumsum([0, *map(len, blocks)]),
        tile_block=np.concatenate(blocks),
        tile_gap=np.concatenate(gaps),
        usual=columns.usual,
        record_start=np.searchsorted(records.animal, np.arange(n_known + 1)),
        record_column=records.column,
        fix_start=np.cumsum([0, *map(len, fixes)]),
        fixes=np.vstack([np.zeros((0, 2)), *fixes]),
    )
    land = Land(
        M=M,
        n_cells=len(place),
        n_kinds=len(kinds.table),
        is_continuous=survey.array.habitat.continuous,
        cells=np.vstack([space.xy for space in spaces]),
        cell_session=survey.visiting.cell_session,
        cell_tile=cell_tile,
        bases=np.array([space.lattice.basis for space in spaces], dtype=float),
        grid_shape=grid.shape,
        grid=grid,
        place=place,
        allowed=allowed,
        log_prior_in_session=in_session * bool(survey.n_certain),
    )
    return _packed(detecting), _packed(land)


class ChainMemory:
    """One chain's animals, and the compiled calls on them. `give` comes before any of those."""

    def __init__(
        self, fixed: tuple[Detecting, Land], N: int, latent: Mapping[str, np.ndarray], levels: np.ndarray
    ) -> None:
        """`latent` has each of the M animals' `cell`, `offset`, `kind` and `pool`."""
        detecting, land = fixed
        size = 2 * detecting.n_columns
        self.animals = Crowd(
            N=np.array([N]),
            cell=np.array(latent["cell"], dtype=np.int64),
            offset=np.array(latent["offset"], dtype=float, order="C"),
            kind=np.array(latent["kind"], dtype=np.int64),
            pool=np.array(latent["pool"], dtype=np.int64),
            in_session=np.zeros(land.grid_shape[0], dtype=np.int64),
            levels=np.tile(levels, 2),
            sigma_step=np.array([0.1]),
            heading=np.ones(2, dtype=np.int64),
            random=np.zeros(1, dtype=np.int64),
            own=np.zeros((2, land.M, 3)),
            sums=np.zeros((2, 3)),
            total=np.zeros((2, 2, detecting.n_columns)),
            log_total=np.zeros((2, size)),
        )
        blocks, touched, slot = np.full((3, size // WIDTH + 1), -1)
        row, spare, proposed, proposed_log = np.zeros((4, size))
        self._scratch = Proposed(blocks, row, spare, touched, slot, proposed, proposed_log)
        self._fixed = fixed
        self._given = Given(*[0] * len(Given._fields))
        self._header = header_of((*detecting, *land, *self._given, *self.animals, *self._scratch))
        self._address = self._header.ctypes.data

    def give(self, given: Given) -> None:
        """Its arrays must be contiguous, and of the types that it names."""
        for place, (new, old) in enumerate(zip(given, self._given, strict=True), FIRSTS[PARTS.index(Given)]):
            if new is not old:
                self._header[place] = word_of(new, self._address)
        self._given = given

    def run(self, n_moves: int, of_known: float, sigma_every: int, learning: float, rng: np.random.Generator) -> None:
        self.animals.random[:] = seeded(rng)
        self.animals.heading[:] = 1 - (self.animals.random >> [0, 1] & 1) * 2
        from_python(moves.run_moves)(self._address, n_moves, of_known, sigma_every, learning)

    def refresh(self) -> float:
        """Returns the part of the log-likelihood that is of counts x log nearness, and of fixes."""
        return from_python(moves.run_moves)(self._address, 0, 0.0, 1, 0.0)

    def nearness(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """That of known animals, or in the rows after them of the pools, to columns of their own session."""
        rows, columns = (np.array(one, dtype=np.int64, order="C") for one in np.broadcast_arrays(rows, columns))
        out = np.zeros(rows.shape)
        from_python(nearness.nearness_at)(
            self._address, rows.ctypes.data, columns.ctypes.data, out.size, out.ctypes.data
        )
        return out

    def curve_gradient(self) -> np.ndarray:
        gradient = np.zeros(self._given.curves.shape)
        from_python(nearness.curve_gradient)(self._address, gradient.ctypes.data)
        return gradient
