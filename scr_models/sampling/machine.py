"""Running a program, in any number of threads."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from scr_models.compiled.routines import from_python
from scr_models.compiled.views import header_of
from scr_models.likelihood.kernel.passes import GRADIENT, VALUES
from scr_models.likelihood.runner import DRAW_WIDTH, N_ANIMALS, TAPE_SIZE, input_sizes
from scr_models.samplers.target import Evaluator
from scr_models.sampling.instructions import Call, Memory, evaluate, record_each, serve
from scr_models.sampling.program import Program
from scr_models.threads import in_threads

NOTHING = np.zeros(0, dtype=np.int64)
_DETOUR = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)


def _calls(plans: list[np.ndarray], uniforms: np.ndarray) -> list[Call]:
    calls = []
    for plan in plans:
        n_slopes = sum(input_sizes(plan, of_slopes=True))
        calls.append(Call(plan, np.empty(plan[TAPE_SIZE]), np.empty(plan[TAPE_SIZE] + n_slopes), uniforms))
        uniforms = uniforms[2 * plan[N_ANIMALS] :]
    return calls


class Workspace:
    """One thread's memory. Compiled code takes it as `address`."""

    def __init__(self, machine: "Machine") -> None:
        program = machine.program
        self.values, self.bars = np.zeros((2, program.n_values))
        self.workers = [worker() for worker in program.detours]
        # A callback refers to its workspace, which would then keep its memory until the garbage collector runs.
        self._detour = _DETOUR(self._take_detour) if self.workers else _DETOUR()
        uniforms = np.zeros(machine.n_uniforms)
        record = np.zeros(1 + len(machine.kept))
        self.error: BaseException | None = None
        self._calls = _calls(program.plans, uniforms)
        self._call_headers = [header_of(call) for call in self._calls]
        calls = header_of(tuple(self._call_headers))
        self._memory = Memory(
            n_inputs=program.n_inputs,
            n_values=program.n_values,
            result=machine.result,
            result_end=machine.result_end,
            end=len(program.instructions),
            detour=ctypes.cast(self._detour, ctypes.c_void_p).value or 0,
            n_uniforms=machine.n_uniforms,
            n_kept=len(machine.kept),
            kept=machine.kept,
            uniforms=uniforms,
            record=record,
            code=machine.code,
            constants=machine.constants,
            values=self.values,
            bars=self.bars,
            calls=calls,
        )
        self._header = header_of(self._memory)
        self.address = self._header.ctypes.data
        function = ctypes.cast(from_python(serve), ctypes.c_void_p).value or 0  # type: ignore[arg-type]
        arrays = self.values, uniforms, record, self.bars, record[1:]
        self.evaluator = header_of(Evaluator(function, self.address, len(uniforms), len(machine.kept), *arrays))

    def _take_detour(self, number: int, backward: int) -> int:
        """An exception cannot pass through compiled code, so it waits until that has returned."""
        try:
            if self.error is None:
                worker = self.workers[number]
                worker.backward(self.values, self.bars) if backward else worker.forward(self.values)
        except BaseException as error:
            self.error = error
        if self.error is not None:
            self.values.fill(np.nan)  # so that a sampler soon ends
        return 0


class Machine:
    """A finished program, and a `Target` for the samplers.

    Its `result` is one slot, complete after `result_end` instructions. Each draw records the slots `kept`.
    """

    def __init__(
        self, program: Program, result: int = 0, result_end: int | None = None, kept: np.ndarray = NOTHING
    ) -> None:
        self.program = program
        self.result = result
        self.kept = kept.astype(np.int64)
        self.result_end = len(program.instructions) if result_end is None else result_end
        self.code, self.constants = program.packed()
        self._evaluate = from_python(evaluate)
        self._idle = list[Workspace]()

    def borrow(self) -> Workspace:
        try:
            return self._idle.pop()
        except IndexError:
            return Workspace(self)

    def give_back(self, workspace: Workspace) -> None:
        error, workspace.error = workspace.error, None
        self._idle.append(workspace)
        if error is not None:
            raise error

    @property
    def n_uniforms(self) -> int:
        return 2 * sum(int(plan[N_ANIMALS]) for plan in self.program.plans)

    @property
    def cost(self) -> int:
        """In values. Each animal's life is filtered session by session, in memory that they all share."""
        of_lives = (int(plan[N_ANIMALS] * (plan[DRAW_WIDTH] - 4)) for plan in self.program.plans)
        return self.program.size + 12 * sum(of_lives)

    @contextmanager
    def evaluator(self) -> Iterator[int]:
        workspace = self.borrow()
        try:
            yield workspace.evaluator.ctypes.data
        finally:
            self.give_back(workspace)

    def density(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The result and its gradient."""
        workspace = self.borrow()
        workspace.values[: len(x)] = x
        result = self._evaluate(workspace.address, GRADIENT)
        gradient = workspace.bars[: len(x)].copy()
        self.give_back(workspace)
        return result, gradient

    def values(self, x: np.ndarray) -> np.ndarray:
        """Every slot's."""
        workspace = self.borrow()
        workspace.values[: len(x)] = x
        self._evaluate(workspace.address, VALUES)
        values = workspace.values.copy()
        self.give_back(workspace)
        return values

    def _record(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        workspace = self.borrow()
        points = np.ascontiguousarray(points, dtype=float)
        uniforms = rng.random((len(points), self.n_uniforms))
        rows = np.empty((len(points), len(self.kept)))
        from_python(record_each)(
            workspace.address, points.ctypes.data, uniforms.ctypes.data, len(points), rows.ctypes.data
        )
        self.give_back(workspace)
        return rows

    def record(self, points: np.ndarray, rng: np.random.Generator, cores: int = 1) -> np.ndarray:
        """The kept slots at each point, with an exact draw of each animal's kind and cell."""
        if len(points) == 1:
            return self._record(points, rng)
        parts = np.array_split(points, len(points) // 50 + 1)
        jobs = zip(parts, rng.spawn(len(parts)), strict=True)
        return np.concatenate(list(in_threads(lambda job: self._record(*job), jobs, cores, run=1)))
