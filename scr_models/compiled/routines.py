"""Compiled functions that call one another by address.

numba optimises a function again inside each of its callers. These are compiled once each, in any order and on
all cores, and kept on disk. They take and return only numbers and pointers.
"""

import ast
import ctypes
import hashlib
import inspect
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, get_args, get_type_hints

import llvmlite.binding
import numba
from llvmlite import ir
from numba.extending import intrinsic

from scr_models.threads import available_cores

# Pointers, which are indexed as arrays are.
type Ints = Any
type Reals = Any
type Singles = Any

ELEMENTS = {Ints: numba.int64, Reals: numba.float64, Singles: numba.float32}
DAMAGED = (EOFError, pickle.UnpicklingError)  # what numba raises on a cache file that was cut short
MOST_HELPERS = 3
_NUMBERS = {int: numba.int64, float: numba.float64, bool: numba.boolean, type(None): numba.void}
_PACKAGE = Path(__file__).parents[1]
_LOCK = threading.Lock()
# A helper skips the package's own __init__, which would import PyMC.
_HELPER = """
import importlib, sys, types
folder, claims, *names = sys.argv[1:]
sys.modules["scr_models"] = package = types.ModuleType("scr_models")
package.__path__ = [folder]
for name in names:
    importlib.import_module(name.rpartition(".")[0])
importlib.import_module("scr_models.compiled.routines").compile_unclaimed(names, claims)
"""


@cache
def _imported_by(file: Path) -> tuple[Path, ...]:
    """The package's modules that a file imports."""
    statements = [node for node in ast.parse(file.read_bytes()).body if isinstance(node, ast.ImportFrom)]
    modules = [
        name.removeprefix("scr_models.")
        for node in statements
        for name in (str(node.module), *(f"{node.module}.{alias.name}" for alias in node.names))
        if name.startswith("scr_models.")
    ]
    paths = (_PACKAGE / f"{module.replace('.', '/')}.py" for module in modules)
    return tuple(path for path in paths if path.is_file())


@cache
def source_key(file: Path) -> str:
    """A hash of a file and of all that it imports from the package. numba's own check sees the one file alone."""
    files, waiting = {file}, [file]
    while waiting:
        found = set(_imported_by(waiting.pop())) - files
        files |= found
        waiting += found
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(files))).hexdigest()[:16]


def _name_by_source(function: Callable[..., object]) -> None:
    """numba names its cache files after this, so none outlives a change to any code that it was compiled with."""
    function.__qualname__ = f"{function.__name__}_{source_key(Path(inspect.getfile(function)))}"


def _numba_type(hint: object) -> numba.types.Type:
    if parts := get_args(hint):
        return numba.types.Tuple([_numba_type(part) for part in parts])
    return numba.types.CPointer(ELEMENTS[hint]) if hint in ELEMENTS else _NUMBERS[hint]  # type: ignore[index]


class Routine:
    def __init__(self, function: Callable[..., object], purpose: str) -> None:
        *arguments, result = map(_numba_type, get_type_hints(function).values())
        self.function, self.purpose, self.signature = function, purpose, result(*arguments)
        _name_by_source(function)
        self.symbol, self.address = f"scr_models_{function.__qualname__}", ctypes.c_void_p()
        llvmlite.binding.add_symbol(self.symbol, ctypes.addressof(self.address))

    def caller(self) -> Any:
        """What compiled code calls: a jump to the address that `load` stores."""

        def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Sequence[ir.Value]) -> ir.Value:
            result, *types = map(context.get_value_type, (signature.return_type, *signature.args))
            pointer, module = ir.FunctionType(result, types).as_pointer(), builder.module
            slot = module.globals.get(self.symbol) or ir.GlobalVariable(module, pointer, self.symbol)
            return builder.call(builder.load(slot), arguments)

        def define(context: object, *types: object) -> tuple[object, object]:
            return self.signature, generate

        names = ["context", *inspect.signature(self.function).parameters]
        parameters = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in names]
        define.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        return intrinsic(define)

    def load(self) -> bool:
        """Compile it, or read it from the cache. Returns whether it was there."""
        # Reordering sums would undo the rounding corrections of `exp` and `log`.
        options = {"fastmath": {"contract"}, "error_model": "numpy"}
        try:
            try:
                self.compiled = numba.cfunc(self.signature, cache=True, **options)(self.function)
            except DAMAGED:
                numba.njit(cache=True)(self.function).recompile()  # empties its cache
                self.compiled = numba.cfunc(self.signature, cache=True, **options)(self.function)
        except (OSError, RuntimeError):  # a full disk, or no folder to write to
            self.compiled = numba.cfunc(self.signature, **options)(self.function)
        self.address.value = self.compiled.address
        return bool(self.compiled.cache_hits)

    def from_python(self) -> Callable[..., Any]:
        """It takes addresses for pointers, and releases the GIL."""
        numbers = {numba.int64: ctypes.c_int64, numba.float64: ctypes.c_double, numba.void: None}
        types = [numbers.get(kind, ctypes.c_void_p) for kind in (self.signature.return_type, *self.signature.args)]
        return ctypes.CFUNCTYPE(*types)(self.compiled.address)  # type: ignore[arg-type]


_ROUTINES: dict[str, Routine] = {}
_OF_CALLER: dict[object, Routine] = {}
_READY: set[str] = set()


def routine_for[Function: Callable[..., object]](purpose: str) -> Callable[[Function], Function]:
    """A routine that is compiled only when a model first needs that purpose."""

    def register(function: Function) -> Function:
        _ROUTINES[f"{function.__module__}.{function.__name__}"] = entry = Routine(function, purpose)
        _READY.discard(purpose)
        _OF_CALLER[caller := entry.caller()] = entry
        return caller

    return register


routine = routine_for("every model")


def compile_unclaimed(names: Sequence[str], claims: str) -> None:
    """Compile those that no other process has claimed, by making a folder of their name in `claims`."""
    for name in names:
        with suppress(FileExistsError, FileNotFoundError):
            Path(claims, name).mkdir()
            _ROUTINES[name].load()


@contextmanager
def _helpers(names: Sequence[str], claims: str) -> Iterator[None]:
    """Other processes that fill the cache meanwhile. What they fail to do is done here afterwards."""
    command, processes = [sys.executable, "-c", _HELPER, str(_PACKAGE), claims, *names], []
    try:
        with suppress(OSError):
            for _ in range(min(available_cores() - 1, MOST_HELPERS, len(names) // 3)):
                processes.append(subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))
        yield
        for process in processes:
            process.wait()
    finally:
        for process in processes:
            process.kill()
            process.wait()


@cache
def _announce() -> None:
    print("Compiling scr_models for this machine. It takes some seconds, and only once.", file=sys.stderr)


def require(*purposes: str) -> None:
    """Make the routines of every model ready to call, and those of these purposes."""
    if _READY.issuperset(wanted := ("every model", *purposes)):
        return
    with _LOCK:
        waiting = {name: entry for name, entry in _ROUTINES.items() if not entry.address}
        waiting = {name: entry for name, entry in waiting.items() if entry.purpose in wanted}
        names = sorted(waiting, key=lambda name: len(waiting[name].function.__code__.co_code))
        if names and not waiting[names[0]].load():
            _announce()
            longest_first = names[:0:-1]
            # With no folder for the claims, they are all compiled below.
            with suppress(OSError), tempfile.TemporaryDirectory() as claims, _helpers(longest_first, claims):
                compile_unclaimed(longest_first, claims)
        for entry in waiting.values():
            if not entry.address:
                entry.load()
        _READY.update(wanted)


@cache
def from_python(caller: object) -> Callable[..., Any]:
    """A routine as a Python function."""
    require(_OF_CALLER[caller].purpose)
    return _OF_CALLER[caller].from_python()
