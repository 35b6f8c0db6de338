"""What an open population adds to the plan of its sessions."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from scr_models.likelihood.encounters import Encounters
from scr_models.likelihood.kernel.layout import BLOCK
from scr_models.likelihood.kernel.lives import FOUND, REMOVED, UNSEEN
from scr_models.likelihood.kernel.movement import EXPONENTIAL, MOVEMENTS, N_WORK, NORMAL
from scr_models.limits import within_limit


def _histories(survey: Encounters, closed: Mapping[str, Any]) -> dict[str, object]:
    """Animals whose captures fall in the same groups have one life."""
    assert survey.lives is not None
    group_of = np.zeros(len(survey.animals), dtype=int)
    group_of[closed["member_animal"]] = np.repeat(np.arange(closed["n_groups"]), np.diff(closed["member_start"]))
    alike, sessions = defaultdict(list), range(len(survey.sessions))
    for number, life in enumerate(survey.lives.animals):
        groups = tuple(group_of[life.records[k]] if k in life.records else -1 for k in sessions)
        alike[groups, life.removed, life.found, life.kinds.tobytes()].append(number)
    lives = [survey.lives.animals[first] for first, *_ in alike.values()]
    caught = [[k for k, record in life.records.items() if len(survey.animals[record].trap)] for life in lives]
    kinds = [life.kinds for life in lives]
    members = [number for numbers in alike.values() for number in numbers]
    constants = np.array(closed["animal_constant"])
    return {
        "n_lives": len(lives),
        "life_size": [len(numbers) for numbers in alike.values()],
        "life_first": [min(life.records, default=life.found) for life in lives],
        "life_known": [max([life.found, *some]) for life, some in zip(lives, caught, strict=True)],
        "life_last": [max([life.found, *life.records]) for life in lives],
        "life_ending": [REMOVED if life.removed else FOUND if life.found >= 0 else UNSEEN for life in lives],
        "life_caught": [[k in some for k in sessions] for some in caught],
        "life_group": [groups for groups, *_ in alike],
        "life_start": np.cumsum([0, *map(len, kinds)]),
        "life_kind": np.concatenate([[], *kinds]),
        "alike_start": np.cumsum([0, *map(len, alike.values())]),
        "alike_animal": members,
        "alike_constant": [constants[list(survey.lives.animals[k].records.values())].sum() for k in members],
    }


def life_contents(survey: Encounters, closed: Mapping[str, Any]) -> dict[str, object]:
    """Everything that `kernel.layout.LifePlan` names, and what it changes of the `closed` plan."""
    assert survey.lives is not None
    lives, n_sessions, steps = survey.lives, len(survey.sessions), closed["n_strata"]
    (rows, columns), movement = lives.grid.max(axis=0) + 1, MOVEMENTS.index(lives.movement)
    fix = "Use larger cells, fewer classes of animal, or a state-space that is more compact."
    within_limit("hazard values", 18.0 * steps * rows * columns, fix)
    cell_at = np.full((rows, columns), -1)
    cell_at[*lives.grid.T] = np.arange(len(lives.grid))
    cell_row, cell_column = lives.grid[closed["cell_order"] % len(lives.grid)].T
    return _histories(survey, closed) | {
        "is_open": 1,
        "n_animals": len(lives.animals),
        "n_given": closed["n_offsets"] + survey.n_dynamics,
        "n_given_slopes": closed["n_offsets"] + survey.n_dynamics,
        "draw_width": 3 + n_sessions,
        "n_shares": steps * (1 + n_sessions),
        "n_sessions": n_sessions,
        "movement": movement,
        "by_cell": lives.by_cell,
        "finds_unmarked": lives.finds_unmarked,
        "n_rows": rows,
        "n_columns": columns,
        "n_places": rows * columns,
        "table_size": {NORMAL: 8 * max(rows, columns), EXPONENTIAL: 4 * rows * columns}.get(movement, 0),
        "most_blocks": len(lives.grid) // BLOCK + 1,
        "spacing": lives.spacing,
        "whole": [0, rows, 0, columns],
        "habitat": cell_at >= 0,
        "cell_at": cell_at,
        "cell_row": cell_row,
        "cell_column": cell_column,
        "node_box": [
            [cell_row[run].min(), cell_row[run].max() + 1, cell_column[run].min(), cell_column[run].max() + 1]
            for run in map(slice, closed["tree_low"], closed["tree_high"])
        ],
    }


def life_tape_sizes(plan: Mapping[str, Any]) -> dict[str, int]:
    steps, sessions, places = plan["n_strata"], plan["n_sessions"], plan["n_places"]
    sizes = {
        "survival entry log_dispersal entry_bar log_dispersal_bar slot": steps,
        "miss before after log_miss_bar before_bar after_bar": steps * places,
        "leaving lost found log_survival_bar lost_bar found_bar": steps * places,
        "inverse stretch": steps * places * bool(plan["table_size"]),
        "settling settling_bar emission message": sessions * places,
        "table": steps * plan["table_size"],
        "life_joint life_recorded life_bar": plan["n_lives"],
        "kind_value": plan["n_kinds"],
        "mass_kept end_weight n_blocks depth": sessions + 1,
        "box": 4 * (sessions + 1),
        "blocks": sessions * plan["most_blocks"],
        "work": N_WORK * places,
    }
    return {name: int(size) for names, size in sizes.items() for name in names.split()}
