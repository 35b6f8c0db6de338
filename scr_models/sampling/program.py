"""A program for the compiled loop, as it is written down."""

import hashlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from scr_models.compiled.routines import require
from scr_models.likelihood.kernel.layout import MEMO_ROWS
from scr_models.likelihood.leastcost import N_CELLS, N_TRAPS, SCRATCH_SIZE
from scr_models.likelihood.runner import (
    DRAW_WIDTH,
    MEMO_SIZE,
    N_ANIMALS,
    N_SHARES,
    TAPE_SIZE,
    require_for,
)
from scr_models.parameters.algebra import distinct_rows
from scr_models.sampling import instructions as do
from scr_models.sampling.instructions import WORDS

FEWEST_IN_A_PRODUCT = 16  # rows


@dataclass(frozen=True, eq=False)
class Slots:
    """An array whose entries depend on the parameters, as the slots that hold them."""

    index: np.ndarray


type Operand = Slots | np.ndarray


class Worker(Protocol):
    def forward(self, values: np.ndarray) -> None: ...

    def backward(self, values: np.ndarray, bars: np.ndarray) -> None: ...


class KernelSlots(NamedTuple):
    histories: np.ndarray
    covariates: np.ndarray
    log_p_star: np.ndarray
    draws: np.ndarray  # for each animal, two uniform numbers, and the kind and the cells that they choose
    detectable: np.ndarray


class Program:
    """Its first `n_inputs` slots are its argument.

    What is asked for twice is computed once: a whole instruction, or entries of one, as for the cells of a session.
    """

    def __init__(self, n_inputs: int) -> None:
        self.n_inputs = self.n_values = n_inputs
        self.instructions: list[list[int]] = []
        self.detours: list[Callable[[], Worker]] = []
        self.plans: list[np.ndarray] = []  # of each call of the kernel
        self._lists: list[np.ndarray] = []
        self._constants: list[np.ndarray] = [np.zeros(1)]
        self._n_listed = 0
        self._n_constants = 1
        self._written: dict[object, int] = {}

    @property
    def size(self) -> int:
        """A rough measure of the work in one run."""
        return self.n_values + sum(int(plan[TAPE_SIZE] - MEMO_ROWS * plan[MEMO_SIZE]) for plan in self.plans)

    def _once(self, key: object, write: Callable[[], int]) -> int:
        if key not in self._written:
            self._written[key] = write()
        return self._written[key]

    def _constant_run(self, array: np.ndarray) -> int:
        flat = np.ascontiguousarray(array, dtype=float).ravel()

        def write() -> int:
            self._constants.append(flat)
            self._n_constants += len(flat)
            return self._n_constants - len(flat)

        return self._once(("constants", hashlib.sha1(flat.data).digest()), write)

    def _listed(self, index: np.ndarray) -> int:
        flat = np.ascontiguousarray(index, dtype=np.int64).ravel()

        def write() -> int:
            self._lists.append(flat)
            self._n_listed += len(flat)
            return self._n_listed - len(flat)

        return self._once(("slots", hashlib.sha1(flat.data).digest()), write)

    def index(self, operand: Operand) -> np.ndarray:
        """The slots of any operand."""
        if isinstance(operand, Slots):
            return operand.index
        return -1 - self._constant_run(operand) - np.arange(np.size(operand)).reshape(np.shape(operand))

    def fresh(self, shape: tuple[int, ...]) -> Slots:
        size = math.prod(shape)
        self.n_values += size
        return Slots(np.arange(self.n_values - size, self.n_values).reshape(shape))

    def _emit(self, operation: int, shape: tuple[int, ...], *operands: int) -> Slots:
        size = math.prod(shape)

        def write() -> int:
            self.instructions.append([operation, self.n_values, size, *operands, *[0] * (WORDS - 3 - len(operands))])
            self.n_values += size
            return self.n_values - size

        return Slots(self._once((operation, size, *operands), write) + np.arange(size).reshape(shape))

    def each(self, operation: int, *operands: Operand) -> Slots:
        """An operation on each entry of operands that broadcast together."""
        contents = [one.index if isinstance(one, Slots) else one for one in operands]
        shape = np.broadcast_shapes(*map(np.shape, contents))
        contents = [np.broadcast_to(array, shape) for array in contents]
        first, place = distinct_rows([array.ravel() for array in contents])
        indices = [
            array.ravel()[first] if isinstance(operand, Slots) else self.index(array.ravel()[first])
            for operand, array in zip(operands, contents, strict=True)
        ]
        listed = [self._listed(index) for index in indices]
        results = self._emit(operation, first.shape, *listed, *listed[:1] * (3 - len(listed)))
        return Slots(results.index[place].reshape(shape))

    def dot(self, index: np.ndarray, weights: np.ndarray) -> Slots:
        """Weighted sums along the last axis."""
        *shape, length = np.broadcast_shapes(index.shape, np.shape(weights))
        index, weights = (np.broadcast_to(array, (*shape, length)) for array in (index, weights))
        index, weights = (array.reshape(math.prod(shape), length) for array in (index, weights))
        first = place = np.arange(len(index))
        shared = bool(index.size) and (index == index[0]).all()
        if len(index) > length > 0:
            first, place = distinct_rows([*weights.T] if shared else [*index.T, *weights.T])
        elif shared:
            slots, column = np.unique(index[0], return_inverse=True)
            weights = np.array([np.bincount(column, row, len(slots)) for row in weights])
            index = np.broadcast_to(slots, weights.shape)
        if shared and len(first) >= FEWEST_IN_A_PRODUCT:
            require("products")
            operation = do.PRODUCT
            operands = (self._run(Slots(index[0])), self._constant_run(weights[first].T))
        else:
            operation = do.DOT
            operands = (self._listed(index[first]), self._constant_run(weights[first]))
        return Slots(self._emit(operation, first.shape, *operands, 0, index.shape[1]).index[place].reshape(shape))

    def largest(self, index: np.ndarray) -> Slots:
        """Along the last axis."""
        index = np.unique(index) if index.ndim == 1 else index
        return self._emit(do.LARGEST, index.shape[:-1], self._listed(index), 0, 0, index.shape[-1])

    def _run(self, operand: Operand) -> int:
        """The first slot of a run that holds the operand."""
        if not isinstance(operand, Slots):
            return -1 - self._constant_run(operand)
        flat = operand.index.ravel()
        if flat[0] >= 0 and (np.diff(flat) == 1).all():
            return int(flat[0])
        return int(self._emit(do.COPY, flat.shape, *[self._listed(flat)] * 3).index[0])

    def matrix_product(self, left: Operand, right: Operand, shape: tuple[int, int, int]) -> Slots:
        """`shape` is the left's rows and columns, and then the right's columns."""
        require("products")
        rows, length, width = shape
        return self._emit(do.MATRICES, (rows, width), self._run(left), self._run(right), length, width)

    def least_cost(self, log_cost: Operand, network: np.ndarray) -> Slots:
        require("paths")
        run = self._run(log_cost)
        place = self._listed(network)
        scratch = self._once(("scratch", place), lambda: int(self.fresh((network[SCRATCH_SIZE],)).index[0]))
        return self._emit(do.PATHS, (network[N_TRAPS], network[N_CELLS]), run, scratch, place)

    def kernel(self, plan: np.ndarray, inputs: Sequence[Operand]) -> KernelSlots:
        """Call the kernel. Each distinct call has a tape of its own."""
        require_for(plan)
        runs = self._listed(np.array([self._run(operand) for operand in inputs]))

        def new_call() -> int:
            self.plans.append(plan)
            return len(self.plans) - 1

        number = self._once(("call", id(plan), runs), new_call)
        n = int(plan[N_ANIMALS])
        drawn = 2 * n + 1 + n * int(plan[DRAW_WIDTH])
        out = self._emit(do.KERNEL, (drawn + int(plan[N_SHARES]),), number, runs).index
        histories, covariates, log_p_star, draws, detectable = np.split(out, [n, 2 * n, 2 * n + 1, drawn])
        return KernelSlots(
            histories, covariates, log_p_star.reshape(()), draws.reshape(n, plan[DRAW_WIDTH]), detectable
        )

    def detour(self, worker: Callable[[], Worker]) -> None:
        """Add a step that Python takes. `worker` makes one for a thread."""
        self.instructions.append([do.DETOUR, 0, 0, len(self.detours), 0, 0, 0])
        self.detours.append(worker)

    def packed(self) -> tuple[np.ndarray, np.ndarray]:
        """The code, which is the instructions and then their lists of slots; and the constants."""
        code = np.array(self.instructions, dtype=np.int64).reshape(-1, WORDS)
        code[code[:, 0] < do.DOT, 3:6] += code.size
        code[np.isin(code[:, 0], (do.DOT, do.LARGEST)), 3] += code.size
        code[code[:, 0] == do.KERNEL, 4] += code.size
        code[code[:, 0] == do.PATHS, 5] += code.size
        return np.concatenate([code.ravel(), *self._lists]), np.concatenate(self._constants)
