"""The population in each session, as expected and as drawn."""

import numpy as np
import xarray as xr

from scr_models.families.description import Description
from scr_models.families.open.support import OpenSupport
from scr_models.families.support import support_in
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.model.draws import Draws
from scr_models.model.notes import Quantity
from scr_models.model.quantities import realised_counts
from scr_models.parameters.algebra import Values


def expected_totals(support: OpenSupport, values: Values, xp: Backend) -> dict[str, Quantity]:
    description = support.description
    dynamics = support.dynamics(values, xp)
    total = description.size.expected(values, xp)
    by_kind = total * (xp.exp(description.kind_weights(values, xp)) * description.kinds.in_population)[:, None]
    present = by_kind * dynamics.present
    sizes: dict[str, tuple[Array, tuple[str, ...]]] = {"": (present.sum(axis=0), ("session",))}
    if description.classes.labels:
        members = as_data(description.classes.members.T, xp)
        sizes["_by_class"] = (present.T[:, None, :] * members).sum(axis=2), ("session", "class")
    quantities = {f"E_N{ending}": Quantity(*size) for ending, size in sizes.items()}
    if support.areas is not None:
        quantities |= {
            f"E_D{ending}": Quantity(size / support.areas[0], dims) for ending, (size, dims) in sizes.items()
        }
    if n_states := len(support.data.states):
        by_place = (present[..., None] * dynamics.makeup).sum(axis=0).reshape((len(support.sessions), -1, n_states))
        quantities["E_N_by_state"] = Quantity(by_place.sum(axis=1), ("session", "state"))
    expected = quantities["E_N"].value
    return quantities | {
        "growth": Quantity(expected[1:] / expected[:-1], ("interval",)),
        "E_recruits": Quantity((by_kind * dynamics.entry).sum(axis=0)[1:], ("interval",)),
        "E_N_super": Quantity(1.0 * total),
    }


def class_members(description: Description) -> np.ndarray:
    """As (kind, class). Without classes, all kinds are of one."""
    members = description.classes.members
    return members.astype(int) if members.size else np.ones((len(members), 1), dtype=int)


def realised_totals(draws: Draws, alive: np.ndarray, entrants: np.ndarray) -> dict[str, xr.DataArray]:
    """From the animals alive, as (draw, session, class), and those that entered, as (draw, session)."""
    areas = support_in(draws).areas
    posterior = realised_counts(draws, alive.sum(axis=2), areas)
    if draws.states.classes.labels:
        posterior |= realised_counts(draws, alive, None if areas is None else areas[:, None], "class")
    posterior["recruits"] = draws.labelled(entrants[:, 1:], "interval")
    return posterior | {"N_super": draws.labelled(entrants.sum(axis=1))}
