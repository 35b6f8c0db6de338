"""The population in each session, as expected and as drawn."""

import numpy as np
import xarray as xr

from scr_models.likelihood.arrays import Array, as_data
from scr_models.model.classes import Classes
from scr_models.model.draws import Draws
from scr_models.model.notes import Quantity
from scr_models.model.quantities import realised_counts
from scr_models.populations.open.numbers import BY_CONDITION, sizes_of
from scr_models.populations.open.process import Process


def expected_totals(process: Process, total: Array, areas: np.ndarray | None) -> dict[str, Quantity]:
    xp = process.rates.xp
    cohorts = process.rates.design.cohorts
    classes = cohorts.classes
    kind = cohorts.listed.kind
    n_states, state, is_away = cohorts.conditions
    sizes = sizes_of(process)
    shares = xp.exp(cohorts.log_shares(process.rates.given["log_kinds"], xp)) * classes.kinds.in_population[kind]
    by_cohort = total * shares[:, None]
    present = by_cohort * sizes.present
    numbers: dict[str, tuple[Array, tuple[str, ...]]] = {"": (present.sum(axis=0), ("session",))}
    if classes.labels:
        members = as_data(classes.members[kind].T, xp)
        numbers["_by_class"] = (present.T[:, None, :] * members).sum(axis=2), ("session", "class")
    quantities = {f"E_N{ending}": Quantity(*number) for ending, number in numbers.items()}
    if areas is not None:
        quantities |= {f"E_D{ending}": Quantity(number / areas[0], dims) for ending, (number, dims) in numbers.items()}
    if len(state) > 1:
        makeup = (sizes if n_states > 1 else sizes_of(process, BY_CONDITION)).makeup
        by_place = (present[..., None] * makeup).sum(axis=0)
        by_condition = by_place.reshape((len(cohorts.data.times), len(state) // n_states, n_states, -1)).sum(axis=3)
        if n_states > 1:
            quantities["E_N_by_state"] = Quantity(by_condition.sum(axis=1), ("session", "state"))
        if is_away.any():
            quantities["E_N_present"] = Quantity(by_condition[:, 0].sum(axis=1), ("session",))
    expected = quantities["E_N"].value
    return quantities | {
        "growth": Quantity(expected[1:] / expected[:-1], ("interval",)),
        "E_recruits": Quantity((by_cohort * sizes.entry).sum(axis=0)[1:], ("interval",)),
        "E_N_super": Quantity(1.0 * total),
    }


def class_members(classes: Classes) -> np.ndarray:
    """As (kind, class). Without classes, all kinds are of one."""
    members = classes.members
    return members.astype(int) if members.size else np.ones((len(members), 1), dtype=int)


def realised_totals(draws: Draws, alive: np.ndarray, entrants: np.ndarray) -> dict[str, xr.DataArray]:
    """From the animals alive, as (draw, session, class), and those that entered, as (draw, session)."""
    areas = draws.specification.population.extent.areas
    posterior = realised_counts(draws, alive.sum(axis=2), areas)
    if draws.states.classes.labels:
        posterior |= realised_counts(draws, alive, None if areas is None else areas[:, None], "class")
    posterior["recruits"] = draws.labelled(entrants[:, 1:], "interval")
    return posterior | {"N_super": draws.labelled(entrants.sum(axis=1))}
