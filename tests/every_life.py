"""An open population's likelihood as a sum over every life, path by path. It shares nothing with the package."""

import itertools
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

SESSIONS = 3
CELLS = np.array([[0, 0], [0, 100], [100, 0], [100, 100.0]])
HABITAT = np.array([0, 1, 2, 0.5])
TRAPS = {"a": np.array([[20, 10], [90, 60]]), "b": np.array([[0, 90], [60, 0]])}
MOVES = np.array([[0.7, 0.3], [0.4, 0.6]])
FIRST_STATES = np.array([0.8, 0.2])


@dataclass
class Record:
    """One animal's."""

    caught: dict  # by session: the trap of each survey that caught it
    states: dict = field(default_factory=dict)  # by session: 0, 1, or None where it was not recorded
    survived: dict = field(default_factory=dict)
    found: int | None = None


@dataclass
class Lives:
    surveys: str = "a"  # none for a population with no places
    n_states: int = 1
    is_conditional: bool = False
    leave: float = 0.0
    stay_away: float = 0.0
    transient: float = 0.0
    recovery: float = 0.0
    classified: tuple = (1.0, 1.0)
    entry: float | None = None
    phi_density: float = 0.0
    f_density: float = 0.0
    dispersal: float = 1e-3
    survival: object = lambda state, session, first: 0.0  # added to the logit of 0.6
    detection: object = lambda state, session, first: 0.0  # added to the log of 0.9, or to the logit of 0.4

    @cached_property
    def places(self):
        return list(
            itertools.product(range(4 if self.surveys else 1), range(self.n_states), range(1 + bool(self.leave)))
        )

    @cached_property
    def cell_weights(self):
        return np.exp(0.4 * HABITAT) / np.exp(0.4 * HABITAT).sum() if self.surveys else np.ones(1)

    @cached_property
    def state_weights(self):
        return FIRST_STATES if self.n_states > 1 else np.ones(1)

    @cached_property
    def shifts(self):
        weights = np.exp(-((CELLS[:, None] - CELLS) ** 2).sum(axis=2) / (2 * self.dispersal**2))
        return weights / weights.sum(axis=1, keepdims=True)

    @cached_property
    def numbers(self):
        """The expected entrants and population of each session, where the first has one animal."""
        alive, entrants, sizes = self.state_weights, [1.0], [1.0]
        for session in range(SESSIONS - 1):
            growth = sizes[-1] - 1
            logits = logit(0.6) + np.array([self.survival(state, session, 0) for state in range(self.n_states)])
            survivors = alive * expit(logits + self.phi_density * growth)
            entrants.append(self.entry or 0.3 * np.exp(self.f_density * growth) * sizes[-1])
            alive = (survivors @ MOVES if self.n_states > 1 else survivors) + entrants[-1] * self.state_weights
            sizes.append(alive.sum())
        return np.array(entrants), np.array(sizes)

    def phi(self, place, session, first):
        crowding = self.phi_density * (self.numbers[1][session] - 1) if self.phi_density else 0
        return expit(logit(0.6) + self.survival(place[1], session, first) + crowding)

    def step(self, here, there):
        leaving = self.stay_away if here[2] else self.leave
        switch = MOVES[here[1], there[1]] if self.n_states > 1 else 1
        return self.shifts[here[0], there[0]] * switch * (leaving if there[2] else 1 - leaving)

    def paths(self, session, place, first):
        """Each path from this session on, whether the animal outlived its last session, and its chance."""
        survival = self.phi(place, session, first)
        yield [place], False, 1 - survival
        if session == SESSIONS - 1:
            yield [place], True, survival
            return
        for there in self.places:
            if chance := survival * self.step(place, there):
                for rest, outlived, more in self.paths(session + 1, there, first):
                    yield [place, *rest], outlived, chance * more

    def seen(self, record, session, place, first):
        caught = record.caught.get(session, {})
        if place is None or place[2]:
            return float(not caught)
        cell, state, _ = place
        effect = self.detection(state, session, first)
        if self.surveys:
            chance = 1.0
            for name in self.surveys:
                hazard = 0.9 * np.exp(effect - ((TRAPS[name] - CELLS[cell]) ** 2).sum(axis=1) / (2 * 80**2))
                chance *= np.exp(-hazard.sum()) * (hazard[caught[name]] if name in caught else 1)
        else:
            chance = expit((logit(0.4) + effect) * (1 if caught else -1))
        if caught and self.n_states > 1:
            known = self.classified[state]
            each = 1 - known if record.states[session] is None else known * (record.states[session] == state)
            chance *= each ** len(caught)
        return chance

    def ending(self, record, last, outlived):
        """The chance of the fates and the recovery. No death after the last session is found."""
        if any(fate != (session < last or outlived) or session > last for session, fate in record.survived.items()):
            return 0.0
        reported = self.recovery * (not outlived and last < SESSIONS - 1 and bool(record.caught))
        if record.found is not None:
            return reported * (record.found == last)
        return 1.0 if last in record.survived and not outlived else 1 - reported

    def along(self, record, start, place, first, skipped=()):
        total = 0.0
        for path, outlived, chance in self.paths(start, place, first):
            whole = [None] * start + path + [None] * (SESSIONS - start - len(path))
            each = [self.seen(record, k, here, first) for k, here in enumerate(whole) if k not in skipped]
            total += chance * np.prod(each) * self.ending(record, start + len(path) - 1, outlived)
        return total

    def from_entry(self, record):
        away = self.leave / (self.leave + 1 - self.stay_away)
        total = 0.0
        for start, share in enumerate(self.numbers[0] / self.numbers[0].sum()):
            for place in self.places:
                weight = self.cell_weights[place[0]] * self.state_weights[place[1]] * (away if place[2] else 1 - away)
                total += share * weight * self.along(record, start, place, 0)
        return total

    def from_first_capture(self, record):
        first = min(record.caught)
        only_once = len(record.caught) == 1 and record.found is None and not record.survived
        total = 0.0
        for place in (place for place in self.places if not place[2]):
            missed = [self.seen(Record({}), first, (cell, *place[1:]), first) for cell in range(len(self.cell_weights))]
            weight = self.state_weights[place[1]] if min(self.classified) < 1 else 1
            weight *= self.cell_weights[place[0]] * self.seen(record, first, place, first)
            later = self.along(record, first, place, first, skipped=range(first + 1))
            total += (
                weight / (1 - self.cell_weights @ missed) * (self.transient * only_once + (1 - self.transient) * later)
            )
        return total

    def log_likelihood(self, records):
        """Each animal's, given that it was detected; and the log of that chance."""
        if self.is_conditional:
            return np.log([self.from_first_capture(record) for record in records]), None
        detected = 1 - self.from_entry(Record({}))
        return np.log([self.from_entry(record) / detected for record in records]), np.log(detected)
