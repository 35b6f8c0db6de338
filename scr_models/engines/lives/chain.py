"""The stretches of a life without a capture, where there are no places. Arrays are (cohort, session, condition)."""

from functools import cached_property

from scr_models.likelihood.arrays import Array
from scr_models.likelihood.forward import advance, look_back
from scr_models.model.cohorts import CAUGHT_LAST, MARKED, UNMARKED
from scr_models.populations.open.numbers import entering
from scr_models.populations.open.process import Process
from scr_models.surveys.recaptures import Catching


class LifeChain:
    def __init__(self, process: Process, catching: Catching) -> None:
        self.process = process
        self.catching = catching
        self.xp = process.rates.xp
        self._n_sessions = len(process.calendar.steps)

    @cached_property
    def missed(self) -> Array:
        """With an axis of statuses before that of conditions."""
        return self.xp.exp(self.catching.log_missed)

    @cached_property
    def log_shares(self) -> Array:
        """Each cohort's share of the population."""
        rates = self.process.rates
        return rates.design.cohorts.log_shares(rates.given["log_kinds"], self.xp)

    @cached_property
    def entering(self) -> Array:
        return entering(self.process)

    @cached_property
    def unseen_after(self) -> Array:
        """The chance of no later record of an animal that is alive and was missed."""
        carried = self.process.step[..., :-1, :, :] * self.missed[..., 1:, MARKED, None, :]
        after = [self.process.lost[..., -1, :]]
        for session in reversed(range(self._n_sessions - 1)):
            after.append(self.process.lost[..., session, :] + look_back(carried[..., session, :, :], after[-1]))
        return self.xp.stack(after[::-1], axis=-2)

    @cached_property
    def unseen_after_capture(self) -> Array:
        onward = look_back(
            self.process.step[..., :-1, :, :], (self.missed[..., CAUGHT_LAST, :] * self.unseen_after)[..., 1:, :]
        )
        return self.xp.concatenate([self.process.lost[..., :-1, :] + onward, self.process.lost[..., -1:, :]], axis=-2)

    @cached_property
    def unseen_before(self) -> Array:
        """The chance of being alive and never yet caught when a session opens."""
        carried = self.missed[..., UNMARKED, :, None] * self.process.step
        before = [self.entering[..., 0, :]]
        for session in range(self._n_sessions - 1):
            before.append(advance(before[-1], carried[..., session, :, :]) + self.entering[..., session + 1, :])
        return self.xp.stack(before, axis=-2)

    @cached_property
    def first_caught(self) -> Array:
        return self.unseen_before * -self.xp.expm1(self.catching.log_missed[..., UNMARKED, :])

    @cached_property
    def still_unseen(self) -> Array:
        """As `unseen_before`, when the session has ended."""
        return self.unseen_before * self.missed[..., UNMARKED, :]

    @cached_property
    def detected(self) -> Array:
        """Each cohort's chance of being caught or found at all."""
        first = self.first_caught
        if self.process.rates.design.cohorts.data.finds_unmarked:
            first = first + self.still_unseen * self.process.found
        return first.sum(axis=(-2, -1))
