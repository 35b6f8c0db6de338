"""The memory that the kernel reads and writes, named once for Python and for compiled code.

A plan is one flat buffer whose header locates its arrays, so every model has the same signature
and shares one compiled kernel. Arrays named `*_start` hold the start of each item's run in the
arrays listed below them, and one more entry for the end.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, get_type_hints

import numba
import numpy as np
from numba.extending import intrinsic

from scr_models.likelihood.kernel.routines import ELEMENTS, Ints, Reals, Singles

BLOCK = 64  # cells evaluated together
TERM_ROWS = 5 * BLOCK  # slope, by_sigma, by_shape, predictor, scratch
STENCIL = 12  # radial nodes behind each interpolated hazard
MAX_NODES = 256
LINE = 8  # words in a cache line; arrays start on one, or every vector load would straddle two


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
    falloff: int
    scale: int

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
    excess_source: Ints
    excess_field: Ints
    excess_root: Ints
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
    stack: Ints
    stack_bound: Reals


HEADER = -(-(len(Plan._fields) + len(Tape._fields)) // LINE) * LINE


def viewer(fields: Any, first: int = 0) -> Any:
    """An intrinsic that reads `fields` from a header, with its arrays placed from `base`."""
    hints = get_type_hints(fields).values()
    members = [numba.int64 if hint is int else numba.types.CPointer(ELEMENTS[hint]) for hint in hints]
    result = numba.types.NamedTuple(members, fields)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = []
        for index, member in enumerate(members):
            word = builder.load(builder.gep(args[0], [context.get_constant(numba.int64, first + index)]))
            if member != numba.int64:
                word = builder.bitcast(builder.gep(args[1], [word]), context.get_value_type(member))
            values.append(word)
        return context.make_tuple(builder, result, values)

    @intrinsic
    def view(context: Any, plan: Any, base: Any) -> Any:
        return result(plan, base), generate

    return view


view_plan = viewer(Plan)
view_tape = viewer(Tape, len(Plan._fields))


def header_of(contents: tuple[int | np.ndarray, ...]) -> np.ndarray:
    """What `viewer` reads as these numbers and arrays, with the header itself for a base. Keep the arrays alive."""
    header = np.zeros(len(contents), dtype=np.int64)
    header[:] = [
        (item.ctypes.data - header.ctypes.data) // 8 if isinstance(item, np.ndarray) else item for item in contents
    ]
    return header


def pack(contents: Mapping[str, Any], tape_sizes: Mapping[str, int]) -> tuple[np.ndarray, dict[str, slice]]:
    """The plan's buffer, and where each array lies on its tape."""
    tape, end = {}, 0
    for name in Tape._fields:
        tape[name] = slice(end, end + tape_sizes[name])
        end += tape_sizes[name] + -tape_sizes[name] % LINE
    contents = {
        **contents,
        "tape_size": end + LINE,
        "bars_start": tape["kind_bar"].start,
        "bars_end": tape["group_bar"].start,
    }

    header, arrays = [], []
    end = HEADER
    for name, hint in get_type_hints(Plan).items():
        if hint is int:
            header.append(int(contents[name]))
            continue
        arrays.append(np.array(contents.get(name, []), dtype=str(ELEMENTS[hint]), copy=None).ravel().view(np.int64))
        arrays[-1] = np.pad(arrays[-1], (0, -len(arrays[-1]) % LINE)) if len(arrays[-1]) % LINE else arrays[-1]
        header.append(end)
        end += len(arrays[-1])
    header += [place.start for place in tape.values()]
    room = np.empty(end + LINE, dtype=np.int64)
    buffer = room[-room.ctypes.data // 8 % LINE :][:end]
    return np.concatenate([np.pad(header, (0, HEADER - len(header))), *arrays], out=buffer), tape
