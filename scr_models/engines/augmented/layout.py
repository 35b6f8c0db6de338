"""The memory of the compiled moves, named once for Python and for compiled code.

`columns.Columns` says what a column is. They come in *blocks* of WIDTH that lie close together, and the habitat in
*tiles*, each of which lists the blocks from the nearest outwards. A *stage* is the sighting, or the marking.
"""

from typing import NamedTuple

from scr_models.compiled.routines import Ints, Reals
from scr_models.compiled.views import viewer

LAM0, LAM0_MARKING, SIGMA, SHARE = range(4)  # the levels, each on its link scale
SIGHTING, MARKING, OWN = range(3)  # an animal's effort x nearness at either stage, and the fit of its own records


class Detecting(NamedTuple):
    """The detectors, and what is known of the animals at them. It is the same throughout a fit."""

    n_columns: int
    n_known: int
    falloff: int
    scale: int
    x: Reals
    y: Reals
    block_box: Reals
    block_stage: Ints
    tile_start: Ints  # of each tile's blocks at each stage
    tile_block: Ints
    tile_gap: Reals  # squared
    usual: Ints  # each session's column whose sigma holds for fixes
    record_start: Ints  # of each known animal's records
    record_column: Ints
    fix_start: Ints
    fixes: Reals


class Land(NamedTuple):
    """Where an animal may be, and of what class. It too is the same throughout."""

    M: int
    n_cells: int
    n_kinds: int
    is_continuous: int  # whether a centre lies anywhere in its cell, and not at its middle
    cells: Reals
    cell_session: Ints
    cell_tile: Ints
    bases: Reals  # (session, 2, 2)
    grid_shape: Ints
    grid: Ints  # (session, column, row): the cell at each place of the lattice, or -1
    place: Ints  # (cell, 2)
    allowed: Ints  # (row, kind): the classes that each known animal may be of, and then any other
    log_prior_in_session: Reals  # (session, the number of anonymous animals there)


class Given(NamedTuple):
    """What one run of moves holds fixed."""

    has_own_effort: int  # whether a row for each known animal follows the first of `effort`
    n_places: int  # in `cumulative`
    effort: Reals  # of each column, times the rates
    record_counts: Reals
    pooled: Reals  # (pool, column): the counts
    is_counted: Ints  # (pool, block)
    detections: Reals  # in all, at each stage
    curves: Reals  # (kind, 3, column): the intercept, 1 / sigma and the shape
    reach: Reals  # one number: how far an animal can be detected, over the level of sigma
    log_weight: Reals  # (kind, cell)
    cumulative: Reals  # of the weights of the population's kinds
    log_prior_anonymous: Reals  # by their number
    # The levels' priors, as `levels.prior_table` makes them.
    lam0_prior: Reals
    marking_prior: Reals
    sigma_prior: Reals
    share_prior: Reals


class Crowd(NamedTuple):
    """The animals, the known ones first. The moves change these in place."""

    N: Ints
    cell: Ints
    offset: Reals
    kind: Ints
    pool: Ints
    in_session: Ints  # the anonymous animals in each
    levels: Reals
    sigma_step: Reals
    heading: Ints  # 1 or -1, of N and of sigma. Each keeps on until a move is refused, and so travels further
    random: Ints  # the state of their generator
    # What follows from those, each with a spare copy after it:
    own: Reals  # (animal, 3)
    sums: Reals  # of `own`
    total: Reals  # (pool, column): its animals' nearness. A move keeps it only where something was counted
    log_total: Reals


class Proposed(NamedTuple):
    blocks: Ints  # within reach of the animal at hand
    row: Reals  # its nearness to each of their columns
    spare: Reals
    # The blocks of the pools that a move changes:
    touched: Ints
    slot: Ints  # of each block among those, or -1
    proposed: Reals
    proposed_log: Reals


PARTS = (Detecting, Land, Given, Crowd, Proposed)
FIRSTS = [sum(len(part._fields) for part in PARTS[:place]) for place in range(len(PARTS) + 1)]
view_detecting, view_land, view_given, view_crowd, view_proposed = map(viewer, PARTS, FIRSTS)
