"""The population in each session: as expected, and with the animals never caught drawn exactly."""

from collections.abc import Iterator

import numpy as np

from scr_models.likelihood.arrays import Array, Backend
from scr_models.likelihood.kernel.passes import SURFACE
from scr_models.maps.abundance import CellCounts
from scr_models.modelling.draws import Draws, KernelDraw, Population
from scr_models.modelling.quantities import Quantity
from scr_models.modelling.support import Support
from scr_models.parameters.algebra import Values, as_data
from scr_models.sampling.exact import realised, undetected_numbers
from scr_models.zoo.open.dynamics import dynamics_of, left_of


def expected_totals(support: Support, values: Values, xp: Backend) -> dict[str, Quantity]:
    description, dynamics = support.description, dynamics_of(support.description, values, xp)
    total = description.expected_total(values, xp)
    by_kind = total * (xp.exp(description.kind_weights(values, xp)) * description.kinds.in_population)[:, None]
    present = by_kind * left_of(description, values, xp)
    sizes: dict[str, tuple[Array, tuple[str, ...]]] = {"": (present.sum(axis=0), ("session",))}
    if description.classes.labels:
        members = as_data(description.classes.members.T, xp)
        sizes["_by_class"] = (present.T[:, None, :] * members).sum(axis=2), ("session", "class")
    quantities = {f"E_N{ending}": Quantity(*size) for ending, size in sizes.items()}
    if support.areas is not None:
        quantities |= {
            f"E_D{ending}": Quantity(size / support.areas[0], dims) for ending, (size, dims) in sizes.items()
        }
    expected = quantities["E_N"].value
    return quantities | {
        "growth": Quantity(expected[1:] / expected[:-1], ("interval",)),
        "E_recruits": Quantity((by_kind * dynamics.entry).sum(axis=0)[1:], ("interval",)),
        "E_N_super": Quantity(1.0 * total),
    }


def _never_caught(draws: Draws, passes: KernelDraw, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The animals never caught: those alive, as (draw, session, kind), and the entrants, as (draw, session)."""
    n_sessions, kinds = len(draws.support.sessions), draws.description.kinds
    # By kind, the session of entry and the last one alive.
    missed = passes.detectable[:, n_sessions * len(kinds.table) :].reshape(draws.size, -1, n_sessions, n_sessions)
    missed = missed[:, kinds.in_population]
    missed *= np.exp(passes.log_kinds)[:, kinds.in_population, None, None]
    cohorts = undetected_numbers(draws, np.maximum(missed, 1e-300, out=missed).reshape(draws.size, -1), rng)
    entering, leaving = (cohorts.reshape(missed.shape).sum(axis=axis) for axis in (3, 2))
    alive = entering.cumsum(axis=2) - leaving.cumsum(axis=2) + leaving
    return alive.transpose(0, 2, 1), entering.sum(axis=1)


def drawn_totals(draws: Draws, passes: KernelDraw, rng: np.random.Generator) -> Population:
    description, kinds = draws.description, draws.description.kinds
    (undetected, entrants), alive = _never_caught(draws, passes, rng), passes.cell >= 0
    posterior = realised(draws, alive.sum(axis=1) + undetected.sum(axis=2))
    if description.classes.labels:
        members = description.classes.members.astype(int)
        by_class = np.einsum("dis,dic->dsc", alive, members[passes.kind]) + undetected @ members[kinds.in_population]
        posterior |= realised(draws, by_class, "class")
    recruits = (alive[..., 1:] & ~alive[..., :-1]).sum(axis=1) + entrants[:, 1:]
    posterior["recruits"] = draws.labelled(recruits, "interval")
    posterior["N_super"] = draws.labelled(description.n + entrants.sum(axis=1))
    return Population(posterior, undetected)


class LivingCounts(CellCounts):
    """The animals that were ever caught stand at their drawn cells."""

    def causes(self) -> None:
        return None

    def _never_caught(self, draw: int) -> Iterator[tuple[slice, int, np.ndarray]]:
        """For each session and chosen kind: its cells, the number alive, and where one of them is."""
        engine, lives = self.support.engine, self.support.survey.lives
        assert lives is not None
        result, shape = engine.forward(self.fitted.inputs(draw), SURFACE), lives.grid.max(axis=0) + 1
        weights = np.prod([engine.read(result, name) for name in ("before", "miss", "after")], axis=0)
        weights = weights.reshape(-1, len(self.support.sessions), *shape)
        for session, kind in np.argwhere(self.undetected[draw]):
            if self.chosen[kind] and session in self.sessions:
                shares = weights[kind, session, *lives.grid.T] + 1e-300
                yield self.habitat.cells_of(session), self.undetected[draw, session, kind], shares / shares.sum()

    def _with_unseen(self, draw: int, rng: np.random.Generator | None) -> list[np.ndarray]:
        drawn = self.cell[draw][self.chosen[self.animal_kind[draw]] > 0]
        counts = np.bincount(drawn[drawn >= 0], minlength=self.habitat.starts[-1]).astype(float)
        for cells, number, shares in self._never_caught(draw):
            counts[cells] += number * shares if rng is None else rng.multinomial(number, shares)
        return self._by_session(counts)

    def smooth(self, draw: int) -> list[np.ndarray]:
        return self._expected(draw) if self.kind == "expected" else self._with_unseen(draw, None)

    def sampled(self, draw: int) -> list[np.ndarray]:
        return self._expected(draw) if self.kind == "expected" else self._with_unseen(draw, self.fitted.rng(draw))
