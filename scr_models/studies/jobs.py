"""Independent jobs on any executor, where one failure ends nothing else."""

import io
import os
import pkgutil
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, as_completed
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import scipy.special

from scr_models.errors import DataError
from scr_models.progress import progress
from scr_models.threads import available_cores

IN_A_JOB: dict[str, Any] = {"cores": 1, "progressbar": False}  # for fit
# PyTensor's compiler and Python's warning filters belong to the whole process.
_ONE_AT_A_TIME = threading.Lock()
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


class Outcome(NamedTuple):
    value: Any
    error: str
    warnings: tuple[str, ...]


class _JobPickler(cloudpickle.Pickler):
    def reducer_override(self, value: object) -> object:
        # SciPy's ufuncs name no module, and pickle may settle on the user's script, which workers lack.
        if isinstance(value, np.ufunc) and getattr(scipy.special, name := value.__name__, None) is value:
            return pkgutil.resolve_name, (f"scipy.special:{name}",)
        return super().reducer_override(value)


def _packed(job: Callable[[], object]) -> bytes:
    _JobPickler(payload := io.BytesIO()).dump(job)
    return payload.getvalue()


def _failure(error: BaseException) -> Outcome:
    return Outcome(None, f"{type(error).__name__}: {error}", ())


def _run(payload: bytes) -> Outcome:
    with _ONE_AT_A_TIME, warnings.catch_warnings(record=True, action="always") as caught:
        try:
            with progress("A job", shown=False):
                value = cloudpickle.loads(payload)()
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in nutpie's Rust is no Exception
            return _failure(error)
    ours = [warning for warning in caught if warning.category.__module__.startswith("scr_models")]
    return Outcome(value, "", tuple(str(warning.message) for warning in ours))


def _on[Name](executor: Executor, payloads: Mapping[Name, bytes]) -> Iterator[tuple[Name, Outcome | BrokenExecutor]]:
    futures = {}
    try:
        for name, payload in payloads.items():
            try:
                futures[executor.submit(_run, payload)] = name
            except BrokenExecutor as error:
                yield name, error
        for future in as_completed(futures):
            try:
                outcome: Outcome | BrokenExecutor = future.result()
            except Exception as error:
                outcome = error if isinstance(error, BrokenExecutor) else _failure(error)
            yield futures[future], outcome
    finally:
        for future in futures:
            future.cancel()


def _end_with(parent: int) -> None:
    """A study that is killed cannot stop its workers, so each watches for that."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _on_own_pool[Name](payloads: Mapping[Name, bytes], workers: int) -> Iterator[tuple[Name, Outcome]]:
    # loky's workers need neither fork nor a guard around the user's script.
    from loky import ProcessPoolExecutor

    size = min(workers, len(payloads))
    broken = {}
    pool = ProcessPoolExecutor(size, initializer=_end_with, initargs=(os.getpid(),), env=_ONE_THREAD)
    try:
        for name, outcome in _on(pool, payloads):
            if isinstance(outcome, Outcome):
                yield name, outcome
            else:
                broken[name] = outcome
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    # Workers that are killed leave semaphores, which Python warns of at exit.
    pool.shutdown()
    # A worker that dies takes every waiting job with it. Those that were running go again alone.
    order = [name for name in payloads if name in broken]
    if len(payloads) == 1 and order:
        yield order[0], _failure(broken[order[0]])
    elif order:
        for part in [*([name] for name in order[:workers]), order[workers:]]:
            yield from _on_own_pool({name: payloads[name] for name in part}, workers) if part else ()


def run_jobs[Name](jobs: Mapping[Name, Callable[[], object]], executor: Any) -> Iterator[tuple[Name, Outcome]]:
    """Each job's outcome as it finishes. With no executor, they run in local processes."""
    executor = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    if executor is not None and not hasattr(executor, "submit"):
        raise DataError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}.")
    payloads = {name: _packed(job) for name, job in jobs.items()}
    if executor is not None:
        for name, outcome in _on(executor, payloads):
            yield name, outcome if isinstance(outcome, Outcome) else _failure(outcome)
    elif payloads:
        yield from _on_own_pool(payloads, available_cores())
