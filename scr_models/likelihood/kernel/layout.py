"""The memory that the kernel reads and writes, named once for Python and for compiled code.

A plan is one flat buffer whose header locates its arrays, so every model has the same signature
and shares one compiled kernel. Arrays named `*_start` hold the start of each item's run in the
arrays listed below them, and one more entry for the end.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, get_type_hints

import numpy as np

from scr_models.compiled.routines import ELEMENTS, Ints, Reals, Singles, routine_for
from scr_models.compiled.simd import LINE
from scr_models.compiled.views import viewer

routine = routine_for("kernel")

BLOCK = 64  # cells evaluated together
TERM_ROWS = 5 * BLOCK  # slope, by_sigma, by_shape, predictor, scratch
MEMO_ROWS = 2 * BLOCK  # hazard, slope
DOME = 5  # numbers
STENCIL = 12  # radial nodes behind each interpolated hazard
MAX_NODES = 256


class Plan(NamedTuple):
    tape_size: int
    bars_start: int  # the part of the tape with the forward pass's cotangents
    bars_end: int
    n_profiles: int
    n_cells: int
    n_weights: int  # the cells of every layer
    n_kinds: int
    n_distances: int  # 0 for straight lines
    n_slopes: int  # as n_distances where distances have a gradient, else 0
    n_hazards: int
    n_records: int
    n_dynamics: int
    is_open: int
    draw_width: int  # for each animal: two uniform numbers, its kind, and its cell in each session that it spans
    n_shares: int  # of `detectable`
    n_animals: int
    n_groups: int
    n_strata: int
    n_sums: int
    n_excesses: int
    n_values: int
    n_tables: int  # in blocks
    n_nodes: int
    near_node: int
    tables_complete: int
    n_pixels: int  # of the largest raster; 0 where no sum is made on one
    n_tracked: int
    has_hazard_rate: int
    has_bursts: int
    has_remainders: int  # that are no multiple of a hazard
    n_cases: int
    n_sources: int
    memo_size: int  # in blocks
    has_domes: int  # half-normal, of straight lines: a case's linear parts then sum to one quadratic, its dome
    has_no_domes: int

    # Each profile has the detection function of its own survey.
    profile_falloff: Ints
    profile_scale: Ints
    profile_searched: Ints  # whether its hazards are integrals, which only the tables hold
    cell_order: Ints
    cell_x: Reals
    cell_y: Reals
    trap_x: Reals
    trap_y: Reals
    trap_row: Ints
    # A binary tree over runs of cells; the second child follows the first.
    tree_low: Ints
    tree_high: Ints
    tree_child: Ints
    tree_box: Reals
    tree_log_size: Reals
    # A pattern is effort over traps, perhaps with a table that sums any radial function over them.
    pattern_root: Ints
    pattern_nearest: Reals
    pattern_table: Ints
    pattern_start: Ints
    pattern_trap: Ints
    pattern_effort: Reals
    node_distance: Reals
    profile_slot: Ints
    block_first_node: Ints
    block_table: Ints
    tables: Singles
    # A sum adds one pattern's hazard, under some profiles, to a field. A field is a run of values.
    sum_field: Ints
    sum_pattern: Ints
    sum_start: Ints
    sum_profile: Ints
    sum_factor: Reals
    sum_raster: Ints  # -1 for none
    raster_size: Ints  # its columns and rows
    raster_frame: Reals  # x and y of its first pixel, and the spacing of each
    cell_pixel: Ints
    excess_source: Ints
    excess_field: Ints
    excess_root: Ints
    # The `hazards` go to the strata's fields. A tracked case's `records` have a field of their own over a run of cells.
    tracked_low: Ints
    tracked_size: Ints
    hazard_place: Ints
    record_place: Ints
    case_tracked: Ints
    # A stratum is a kind in a session.
    stratum_field: Ints
    stratum_factor: Reals
    stratum_root: Ints
    in_population: Ints
    kind_layer: Ints  # where its weights begin
    # Animals with the same likelihood form a group, which has a case for each kind it may be.
    animal_constant: Reals
    group_size: Reals
    group_root: Ints
    member_start: Ints
    member_animal: Ints
    group_start: Ints
    case_kind: Ints
    use_start: Ints
    use_field: Ints
    use_factor: Reals
    term_start: Ints
    term_rule: Ints
    term_trap: Ints
    term_profile: Ints
    term_count: Reals
    term_effort: Reals
    term_exposure: Reals
    term_source: Ints  # a trap under a profile, whose hazard several terms need; -1 if no other does


class Tape(NamedTuple):
    """Working memory. The forward pass leaves in it what the backward pass needs."""

    detectable: Reals
    log_kind: Reals
    log_weight: Reals
    weight: Reals
    values: Reals
    profile: Reals  # intercept, 1 / sigma, shape, and the most that log hazard exceeds the predictor
    radial: Reals
    radial_end: Ints  # 0 where a table would not be accurate
    recorded: Reals
    joint: Reals
    case_value: Reals
    dome: Reals  # each case's top, curvature, x and y, and the most that its remainders add
    memo_key: Ints  # the source and the branch that each block of the memo holds, or -1
    memo: Reals  # hazards, and then their slopes
    kind_bar: Reals
    theta_bar: Reals
    weight_bar: Reals
    values_bar: Reals
    distance_bar: Reals
    group_bar: Reals
    detectable_bar: Reals
    posterior: Reals
    visited: Ints
    level: Reals
    mass: Reals
    term_rows: Reals
    term_bounds: Reals  # in the current block, on the predictor and on the remainder
    term_sums: Reals
    term_slopes: Reals
    rows: Reals
    pixels: Reals
    axes: Reals
    stack: Ints
    stack_bound: Reals


class LifePlan(NamedTuple):
    """What an open population adds. Cells lie on a grid of *places*, and a *life* is the animals with one history."""

    n_sessions: int
    n_conditions: int  # a cohort is so many kinds in a row, between which its animals may switch
    is_conditional: int  # on each animal's first capture
    has_fates: int  # whether a collar shows how any life ends
    movement: int
    by_cell: int  # whether survival and recovery are given for each cell
    finds_unmarked: int
    n_rows: int
    n_columns: int
    n_places: int
    n_lives: int
    table_size: int
    table_half: int  # the most columns apart that a line of the table has
    pitch: int  # the length of a row of the sheet
    most_blocks: int
    spacing: Reals  # between rows, and between columns
    whole: Ints  # a box is its first row, the row after its last, and the same of its columns
    habitat: Reals  # 1 at a place with a cell
    row_low: Ints  # a row's places run from this column to before `row_high`
    row_high: Ints
    row_start: Ints  # this plus a column is a place
    row_and_column: Ints  # of each place
    cell_at: Ints
    every_condition: Reals  # 1 for each
    cell_place: Ints
    cell_row: Reals
    cell_column: Reals
    node_box: Ints  # of each branch of the tree of cells
    life_size: Reals
    life_first: Ints
    life_known: Ints  # the last session in which it is known to be alive
    life_last: Ints  # the last with a record of its own; one without captures is there for a response to earlier ones
    life_ending: Ints
    life_caught: Ints  # (life, session)
    life_group: Ints  # (life, session): the closed model's group of its record, or -1
    life_classified: Reals  # (life, session, 2): its captures with a state recorded, and those with none
    life_start: Ints
    life_kind: Ints  # the first of each cohort that it may be in
    alike_start: Ints
    alike_animal: Ints
    alike_constant: Reals


class LifeTape(NamedTuple):
    """A *step* is a cohort in a session and a condition, in that order, with the interval after it.

    Most of these hold a grid for each step.
    """

    survival: Reals  # the most that it is in any condition and place
    leaving: Reals  # each place's survival over that, times its `inverse`
    lost: Reals  # P(no next session alive, and not found dead)
    found: Reals
    fate: Reals  # P(it dies), for all the steps; and then P(it survives)
    switching: Reals  # P(next condition), for a survivor
    log_classified: Reals  # of a capture whose state is recorded, and of one whose state is not
    reached: Reals  # P(an animal that has just settled is caught)
    entry: Reals  # the share of all animals that enters
    log_dispersal: Reals
    settling: Reals  # a grid for each session
    miss: Reals  # P(not caught)
    before: Reals  # P(alive here, and not caught before)
    after: Reals  # P(no later record | alive here)
    slot: Ints  # the step whose table, inverse and stretch it shares
    table: Reals
    inverse: Reals  # 1 / the sum of the weights of the moves from a place
    stretch: Reals  # the slope of that sum's log, in log dispersal
    life_joint: Reals
    life_recorded: Reals
    life_bar: Reals
    kind_value: Reals
    log_survival_bar: Reals
    lost_bar: Reals
    found_bar: Reals
    fate_bar: Reals
    switching_bar: Reals
    log_classified_bar: Reals
    entry_bar: Reals
    log_dispersal_bar: Reals
    settling_bar: Reals
    log_miss_bar: Reals
    before_bar: Reals
    after_bar: Reals
    # For the animal at hand, one for each session and condition:
    case_here: Ints  # the closed model's case of its record, or -1
    is_live: Reals  # 0 where its record rules the condition out
    emission: Reals  # P(its captures), over the most that is
    message: Reals  # P(place | its captures so far)
    n_blocks: Ints
    blocks: Ints
    # One for each session:
    mass_kept: Reals  # what the message summed to before it was scaled
    end_weight: Reals  # turns the message times its ending into P(this is the last session followed | the history)
    box: Ints
    # One for each condition:
    case_box: Ints
    by_condition: Reals
    depth: Reals  # what is this far below the most, on the log scale, is left out
    work: Reals
    sheet: Reals
    band: Reals


PARTS = (Plan, Tape, LifePlan, LifeTape)
_FIRSTS = np.cumsum([0, *(len(part._fields) for part in PARTS)]).tolist()
assert len({name for part in PARTS for name in part._fields}) == _FIRSTS[-1], "two parts share a name"
HEADER = -(-_FIRSTS[-1] // LINE) * LINE


view_plan, view_tape, view_lives, view_life_tape = map(viewer, PARTS, _FIRSTS)


def pack(contents: Mapping[str, Any], tape_sizes: Mapping[str, int]) -> tuple[np.ndarray, dict[str, slice]]:
    """The plan's buffer, and where each array lies on its tape."""
    tape, end = {}, 0
    for name in (*Tape._fields, *LifeTape._fields):
        size = tape_sizes.get(name, 0)
        tape[name], end = slice(end, end + size), end + size + -size % LINE
    marks = {"tape_size": end + LINE, "bars_start": tape["kind_bar"].start, "bars_end": tape["group_bar"].start}
    words, arrays, end = marks | {name: place.start for name, place in tape.items()}, [], HEADER
    for name, hint in (get_type_hints(Plan) | get_type_hints(LifePlan)).items():
        if hint is int:
            words.setdefault(name, int(contents.get(name, 0)))
            continue
        array = np.array(contents.get(name, []), dtype=str(ELEMENTS[hint]), copy=None).ravel().view(np.int64)
        arrays.append(np.pad(array, (0, -len(array) % LINE)) if len(array) % LINE else array)
        words[name], end = end, end + len(arrays[-1])
    header = [words[name] for part in PARTS for name in part._fields]
    return np.concatenate([np.pad(header, (0, HEADER - len(header))), *arrays], out=_aligned(end)), tape


def _aligned(size: int) -> np.ndarray:
    room = np.empty(size + LINE, dtype=np.int64)
    return room[-room.ctypes.data // 8 % LINE :][:size]


def aligned_copy(plan: np.ndarray) -> np.ndarray:
    return np.concatenate([plan], out=_aligned(len(plan)))
