"""The kernel for one survey, on NumPy arrays."""

from copy import copy
from typing import NamedTuple, Self

import numpy as np

from scr_models.compiled.routines import from_python, require
from scr_models.errors import DataError
from scr_models.likelihood.encounters import Encounters, Inputs
from scr_models.likelihood.kernel import entry, passes
from scr_models.likelihood.kernel.layout import Plan, aligned_copy
from scr_models.likelihood.plan import make_plan


class Evaluation(NamedTuple):
    out: np.ndarray  # the three parts that `reference_likelihood` returns, end to end
    tape: np.ndarray


class Engine:
    def __init__(self, survey: Encounters) -> None:
        self.survey = survey
        self.plan, self.tape, self.contents = make_plan(survey)
        self.n, self.n_weights, self.n_kinds = (self.contents[name] for name in ("n_animals", "n_weights", "n_kinds"))
        self.copies = (
            np.ones(self.n) if survey.lives else np.array([animal.copies for animal in survey.animals], dtype=float)
        )
        self._members: tuple[np.ndarray, np.ndarray] | None = None
        self.place = np.argsort(self.contents["cell_order"])

    def with_copies(self, copies: np.ndarray) -> Self:
        """The engine with each animal counted so many times. Only a pass under VALUES visits those counted 0 times."""
        other = copy(self)
        other.plan = aligned_copy(self.plan)
        other.set_copies(copies)
        return other

    def set_copies(self, copies: np.ndarray) -> None:
        """Only for an engine from `with_copies`, which no other thread uses."""
        if self._members is None:
            self._members = np.array(self.contents["member_animal"]), np.array(self.contents["member_start"][:-1])
        sizes = np.add.reduceat(copies[self._members[0]], self._members[1])
        self.plan[self.plan[GROUP_SIZE] :][: len(sizes)].view(float)[:], self.copies = sizes, copies

    def forward(self, inputs: Inputs, mode: int = passes.VALUES, extra: np.ndarray | None = None) -> Evaluation:
        return Evaluation(*run_forward(self.plan, *inputs, mode, extra))

    def fields(self, inputs: Inputs) -> Evaluation:
        """A pass that visits no animal, which is enough for `detectable` and `hazard`."""
        return self.forward(inputs, passes.FIELDS)

    def gradient(self, inputs: Inputs, result: Evaluation, cotangent: np.ndarray) -> Inputs:
        """The gradient of `cotangent @ result.out`, for a result computed under GRADIENT."""
        flat = run_backward(self.plan, inputs.distances, result.tape, cotangent)
        theta, cells, kinds, distances = np.split(flat, np.cumsum([inputs.theta.size, self.n_weights, self.n_kinds]))
        return Inputs(theta.reshape(3, -1), cells, kinds, distances)

    def read(self, result: Evaluation, name: str) -> np.ndarray:
        return result.tape[int(result.tape[0]) :][self.tape[name]]

    def detectable(self, result: Evaluation) -> np.ndarray:
        """P(in this session and detected | kind), as (session, kind)."""
        return self.read(result, "detectable")[: self.contents["n_strata"]].reshape(-1, self.n_kinds)

    def hazard(self, result: Evaluation, session: int, kind: int) -> np.ndarray:
        """-log P(never detected | kind, cell) over a session's cells."""
        stratum, starts = session * self.n_kinds + kind, self.survey.cell_starts
        places = self.contents["stratum_field"][stratum] + self.place[starts[session] : starts[session + 1]]
        return np.maximum(self.read(result, "values")[places] * self.contents["stratum_factor"][stratum], 0)

    def surface(self, inputs: Inputs, kinds: np.ndarray) -> tuple[Evaluation, np.ndarray]:
        """The expected number of detected animals in each cell, of the kinds marked."""
        result = self.forward(inputs, passes.SURFACE, np.array(kinds, dtype=float).reshape(self.n_kinds))
        return result, self.read(result, "weight_bar").reshape(-1, len(self.place)).sum(axis=0)[self.place]

    def centres(self, inputs: Inputs, uniforms: np.ndarray) -> tuple[Evaluation, np.ndarray]:
        """An exact draw of each detected animal's kind and then its cells, from two uniform numbers each."""
        extra = np.zeros((self.n, self.plan[DRAW_WIDTH]))
        extra[:, :2] = uniforms
        return self.forward(inputs, passes.CENTRES, extra), extra[:, 2:].astype(int)


N_TABLES, N_SHARES, IS_OPEN, DRAW_WIDTH = map(Plan._fields.index, ("n_tables", "n_shares", "is_open", "draw_width"))
TAPE_SIZE, N_PROFILES, N_WEIGHTS, N_KINDS, N_GIVEN, N_GIVEN_SLOPES, N_ANIMALS = (
    Plan._fields.index(name)
    for name in ("tape_size", "n_profiles", "n_weights", "n_kinds", "n_given", "n_given_slopes", "n_animals")
)
MEMO_SIZE, GROUP_SIZE, N_PIXELS = map(Plan._fields.index, ("memo_size", "group_size", "n_pixels"))
PURPOSES = {"traps": N_TABLES, "open": IS_OPEN, "rasters": N_PIXELS}  # and the word of a plan that calls for each
WRONG_SIZE = "The parameters do not have the sizes that this survey and state-space need."


def require_for(plan: np.ndarray) -> None:
    """A plan may come from another process, where the routines for its tables were loaded."""
    require(*(purpose for purpose, word in PURPOSES.items() if plan[word]))


def run_forward(
    plan: np.ndarray,
    theta: np.ndarray,
    cells: np.ndarray,
    kinds: np.ndarray,
    distances: np.ndarray,
    mode: int,
    extra: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    require_for(plan)
    arrays = [np.ascontiguousarray(array, dtype=float) for array in (theta, cells, kinds, distances)]
    if [array.size for array in arrays] != [3 * plan[N_PROFILES], plan[N_WEIGHTS], plan[N_KINDS], plan[N_GIVEN]]:
        raise DataError(WRONG_SIZE)
    out, tape = np.empty(2 * plan[N_ANIMALS] + 1), np.empty(plan[TAPE_SIZE])
    addresses = (array.ctypes.data for array in (plan, *arrays, tape, out, out if extra is None else extra))
    from_python(entry.forward)(*addresses, mode)
    return out, tape


def run_backward(plan: np.ndarray, distances: np.ndarray, tape: np.ndarray, cotangent: np.ndarray) -> np.ndarray:
    distances, cotangent = (np.ascontiguousarray(array, dtype=float) for array in (distances, cotangent))
    if cotangent.size != 2 * plan[N_ANIMALS] + 1:
        raise DataError(WRONG_SIZE)
    gradient = np.empty(3 * plan[N_PROFILES] + plan[N_WEIGHTS] + plan[N_KINDS] + plan[N_GIVEN_SLOPES])
    arrays = (plan, distances, tape, cotangent, np.empty_like(tape), gradient)
    from_python(entry.backward)(*(array.ctypes.data for array in arrays))
    return gradient
