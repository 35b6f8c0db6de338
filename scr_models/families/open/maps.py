"""The numbers of an open population in space, with draws of the animals that were never caught."""

import numpy as np

from scr_models.engines.numbers import undetected_numbers
from scr_models.families.family import Everyone
from scr_models.families.open.totals import class_members, realised_totals
from scr_models.families.support import support_in
from scr_models.model.draws import Draws
from scr_models.model.protocols import Sampled


def _never_caught(draws: Draws, sampled: Sampled, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The animals never caught: those alive, as (draw, session, kind), and the entrants, as (draw, session)."""
    n_sessions = len(support_in(draws).sessions)
    kinds = support_in(draws).description.kinds
    # By kind, the session of entry and the last one alive.
    missed = (
        sampled["detectable"].copy()[:, n_sessions * len(kinds.table) :].reshape(draws.size, -1, n_sessions, n_sessions)
    )
    missed = missed[:, kinds.in_population]
    missed *= np.exp(sampled["log_kinds"])[:, kinds.in_population, None, None]
    cohorts = undetected_numbers(draws, np.maximum(missed, 1e-300, out=missed).reshape(draws.size, -1), rng)
    entering, leaving = (cohorts.reshape(missed.shape).sum(axis=axis) for axis in (3, 2))
    alive = entering.cumsum(axis=2) - leaving.cumsum(axis=2) + leaving
    return alive.transpose(0, 2, 1), entering.sum(axis=1)


def drawn_totals(draws: Draws, sampled: Sampled, rng: np.random.Generator) -> Everyone:
    members = class_members(support_in(draws).description)
    alive = sampled["cell"] >= 0
    undetected, entrants = _never_caught(draws, sampled, rng)
    by_class = np.stack(
        [(alive & one[sampled["kind"].astype(int)][..., None]).sum(axis=1) for one in members.T > 0], axis=2
    )
    entrants[:, 0] += alive[..., 0].sum(axis=1)
    entrants[:, 1:] += (alive[..., 1:] & ~alive[..., :-1]).sum(axis=1)
    by_class += undetected @ members[support_in(draws).description.kinds.in_population]
    return Everyone(realised_totals(draws, by_class, entrants), undetected)
