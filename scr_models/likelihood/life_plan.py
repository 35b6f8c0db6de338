"""What an open population adds to the plan of its sessions."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from scr_models.compiled.lanes import WIDTH
from scr_models.likelihood.kernel.convolution import BAND, EXPONENTIAL, MOVEMENTS, NORMAL
from scr_models.likelihood.kernel.layout import BLOCK
from scr_models.likelihood.kernel.lives import DIED, OUTLIVED
from scr_models.likelihood.kernel.movement import N_WORK
from scr_models.likelihood.problem import Life, Problem
from scr_models.likelihood.tree import compact_order
from scr_models.limits import within_limit


def _first_trap(problem: Problem, life: Life) -> np.ndarray:
    """Where it was first caught at a trap, or the origin if it never was."""
    for survey in problem.at_traps:
        for record in life.records.values():
            if len((animal := survey.animals[record]).trap):
                return survey.sessions[animal.session].traps[animal.trap[0]]
    return np.zeros(2)


def _histories(problem: Problem, closed: Mapping[str, Any]) -> dict[str, object]:
    """Animals whose captures fall in the same groups have one life."""
    assert problem.lives is not None
    animals = problem.lives.animals
    group_of = np.zeros(len(problem.animals), dtype=int)
    group_of[closed["member_animal"]] = np.repeat(np.arange(closed["n_groups"]), np.diff(closed["member_start"]))
    alike: dict[tuple[Any, ...], list[int]] = defaultdict(list)
    for number, life in enumerate(animals):
        groups = tuple(group_of[life.records[k]] if k in life.records else -1 for k in range(len(problem.cells)))
        alike[groups, life.known, life.ending, life.kinds.tobytes(), life.classified.tobytes()].append(number)
    # Neighbours follow one another, and so find their part of the grids in the cache.
    keys = list(alike)
    places = [_first_trap(problem, animals[first]) for first, *_ in alike.values()]
    alike = {keys[number]: alike[keys[number]] for number in compact_order(np.array(places))}
    lives = [animals[first] for first, *_ in alike.values()]
    kinds = [life.kinds for life in lives]
    members = [number for numbers in alike.values() for number in numbers]
    constants = np.array(closed["animal_constant"])
    return {
        "n_lives": len(lives),
        "has_fates": any(life.ending in (DIED, OUTLIVED) for life in lives),
        "life_size": [len(numbers) for numbers in alike.values()],
        "life_first": [min(life.records, default=life.known) for life in lives],
        "life_known": [life.known for life in lives],
        "life_last": [max([life.known, *life.records]) for life in lives],
        "life_ending": [life.ending for life in lives],
        "life_caught": [life.caught for life in lives],
        "life_classified": [life.classified for life in lives],
        "life_group": [groups for groups, *_ in alike],
        "life_start": np.cumsum([0, *map(len, kinds)]),
        "life_kind": np.concatenate([[], *kinds]),
        "alike_start": np.cumsum([0, *map(len, alike.values())]),
        "alike_animal": members,
        "alike_constant": [constants[list(animals[k].records.values())].sum() for k in members],
    }


def _places(grid: np.ndarray, cell_order: np.ndarray) -> dict[str, Any]:
    """The grid of places, from each cell's row and column."""
    n_rows, n_columns = grid.max(axis=0) + 1
    low, high = np.full(n_rows, n_columns), np.zeros(n_rows, dtype=int)
    np.minimum.at(low, grid[:, 0], grid[:, 1])
    np.maximum.at(high, grid[:, 0], grid[:, 1] + 1)
    lengths = np.maximum(high - low, 0)
    start, row = np.cumsum(lengths) - lengths - low, np.repeat(np.arange(n_rows), lengths)
    place, cell_at = start[grid[:, 0]] + grid[:, 1], np.full(len(row), -1)
    cell_at[place] = np.arange(len(grid))
    return {
        "n_rows": n_rows,
        "n_columns": n_columns,
        "n_places": len(row),
        "whole": [0, n_rows, 0, n_columns],
        "row_low": low,
        "row_high": high,
        "row_start": start,
        "row_and_column": np.column_stack([row, np.arange(len(row)) - start[row]]),
        "habitat": cell_at >= 0,
        "cell_at": cell_at,
        "cell_place": place[cell_order],
        "cell_row": grid[cell_order, 0],
        "cell_column": grid[cell_order, 1],
    }


def life_contents(problem: Problem, closed: Mapping[str, Any]) -> dict[str, object]:
    """Everything that `kernel.layout.LifePlan` names, and what it changes of the `closed` plan."""
    assert problem.lives is not None
    lives, n_sessions, steps = problem.lives, len(problem.cells), closed["n_strata"]
    places, movement = _places(lives.grid, closed["cell_order"] % len(lives.grid)), MOVEMENTS.index(lives.movement)
    rows, columns, cell_row, cell_column = (places[name] for name in ("n_rows", "n_columns", "cell_row", "cell_column"))
    fix = "Use larger cells, fewer classes of animal, or a state-space that is more compact."
    within_limit("hazard values", 18.0 * steps * places["n_places"] + 1.0 * rows * columns, fix)
    half = (columns if movement == EXPONENTIAL else max(rows, columns)) + 2 * WIDTH
    return (
        _histories(problem, closed)
        | places
        | {
            "is_open": 1,
            "n_animals": len(lives.animals),
            "n_dynamics": steps * (4 + lives.n_conditions + 2 * (len(lives.grid) if lives.by_cell else 1)),
            "draw_width": 3 + n_sessions,
            "n_shares": steps + steps // lives.n_conditions * n_sessions * (not lives.is_conditional),
            "n_conditions": lives.n_conditions,
            "every_condition": np.ones(lives.n_conditions),
            "is_conditional": lives.is_conditional,
            "n_sessions": n_sessions,
            "movement": movement,
            "by_cell": lives.by_cell,
            "finds_unmarked": lives.finds_unmarked,
            "table_size": 2 * half * {NORMAL: 4, EXPONENTIAL: 2 * (rows + BAND)}.get(movement, 0),
            "table_half": half,
            "pitch": (columns // WIDTH + 3) * WIDTH,
            "most_blocks": len(lives.grid) // BLOCK + 1,
            "spacing": lives.spacing,
            "node_box": [
                [cell_row[run].min(), cell_row[run].max() + 1, cell_column[run].min(), cell_column[run].max() + 1]
                for run in map(slice, closed["tree_low"], closed["tree_high"])
            ],
        }
    )


def life_tape_sizes(plan: Mapping[str, Any]) -> dict[str, int]:
    steps, sessions, places = plan["n_strata"], plan["n_sessions"], plan["n_places"]
    conditions = plan["n_conditions"]
    sizes = {
        "survival entry log_dispersal entry_bar log_dispersal_bar slot reached": steps,
        "log_classified log_classified_bar": 2 * steps,
        "switching switching_bar": steps * conditions,
        "fate fate_bar": 2 * steps * places * plan["has_fates"],
        "miss before after log_miss_bar before_bar after_bar": steps * places,
        "leaving lost found log_survival_bar lost_bar found_bar": steps * places,
        "inverse stretch": steps * places * bool(plan["table_size"]),
        "settling settling_bar": sessions * places,
        "emission message": sessions * conditions * places,
        "case_here is_live n_blocks": sessions * conditions,
        "case_box by_condition": 4 * conditions,
        "table": steps * plan["table_size"],
        "life_joint life_recorded life_bar": plan["n_lives"],
        "kind_value": plan["n_kinds"],
        "mass_kept end_weight depth": sessions + 1,
        "box": 4 * (sessions + 1),
        "blocks": sessions * conditions * plan["most_blocks"],
        "work": (N_WORK + 2 * conditions) * places,
        "sheet": (plan["n_rows"] + 2 * BAND) * plan["pitch"] * bool(plan["table_size"]),
        "band": BAND * plan["pitch"],
    }
    return {name: int(size) for names, size in sizes.items() for name in names.split()}
