"""The animals of an open population in each cell, and the draws of those never caught."""

import numpy as np

from scr_models.maps.abundance import CellCounts
from scr_models.modelling.draws import Draws, KernelDraw, Population
from scr_models.sampling.exact import undetected_numbers
from scr_models.zoo.open.cells import OpenCellSupport
from scr_models.zoo.open.totals import class_members, realised_totals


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
    members, alive = class_members(draws.description), passes.cell >= 0
    undetected, entrants = _never_caught(draws, passes, rng)
    by_class = np.stack([(alive & one[passes.kind][..., None]).sum(axis=1) for one in members.T > 0], axis=2)
    entrants[:, 0] += alive[..., 0].sum(axis=1)
    entrants[:, 1:] += (alive[..., 1:] & ~alive[..., :-1]).sum(axis=1)
    by_class += undetected @ members[draws.description.kinds.in_population]
    return Population(realised_totals(draws, by_class, entrants), undetected)


class LivingCounts(CellCounts):
    """The animals that were ever caught or found stand at their drawn cells."""

    support: OpenCellSupport

    def causes(self) -> None:
        return None

    def _expected(self, draw: int) -> list[np.ndarray]:
        if not self.support.reshapes_density:
            return super()._expected(draw)
        values, description = self.fitted.values(draw), self.description
        dynamics, totals = (
            self.support.dynamics(values, np, mapped=True),
            self.fitted.expected_total[draw] * self.chosen,
        )
        numbers = (totals * description.layer_shares(values))[:, None] * dynamics.present
        assert dynamics.makeup is not None
        return list(np.einsum("ks,ksc->sc", numbers, dynamics.makeup)[self.sessions])

    def _with_unseen(self, draw: int, rng: np.random.Generator | None) -> list[np.ndarray]:
        drawn = self.cell[draw][self.chosen[self.animal_kind[draw]] > 0]
        counts = np.bincount(drawn[drawn >= 0], minlength=self.habitat.starts[-1]).astype(float)
        for session, kind, number, shares in self.support.never_caught(self.fitted, draw):
            if self.chosen[kind] and session in self.sessions:
                counts[self.habitat.cells_of(session)] += (
                    number * shares if rng is None else rng.multinomial(number, shares)
                )
        return self._by_session(counts)

    def smooth(self, draw: int) -> list[np.ndarray]:
        return self._expected(draw) if self.kind == "expected" else self._with_unseen(draw, None)

    def sampled(self, draw: int) -> list[np.ndarray]:
        return self._expected(draw) if self.kind == "expected" else self._with_unseen(draw, self.fitted.rng(draw))
