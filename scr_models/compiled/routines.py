"""Compiled functions that call one another by address.

numba optimises a function again inside each of its callers. These are compiled once each, in any order and on
all cores, and kept on disk. They take and return only numbers and pointers.
"""

import ctypes
import hashlib
import inspect
import pickle
import re
import sys
import threading
from collections.abc import Callable, Collection, Sequence
from functools import cache, cached_property
from pathlib import Path
from typing import Any, get_args, get_type_hints

import llvmlite.binding
import numba
from llvmlite import ir
from numba.extending import intrinsic

from scr_models.compiled import helpers
from scr_models.compiled.pipeline import Lean
from scr_models.garbage import uncollected

# Pointers, which are indexed as arrays are.
type Ints = Any
type Reals = Any
type Singles = Any

ELEMENTS = {Ints: numba.int64, Reals: numba.float64, Singles: numba.float32}
DAMAGED = (EOFError, pickle.UnpicklingError)  # what numba raises on a cache file that was cut short
_NUMBERS = {int: numba.int64, float: numba.float64, bool: numba.boolean, type(None): numba.void}
_PACKAGE = helpers.PACKAGE
_LOCK = threading.Lock()
_IMPORT = re.compile(r"^from (scr_models[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _imported_by(file: Path) -> tuple[Path, ...]:
    """The package's modules that a file imports."""
    modules = [
        name.removeprefix("scr_models.")
        for module, names in _IMPORT.findall(file.read_text(encoding="utf-8"))
        for name in (module, *(f"{module}.{one}" for one in re.findall(r"\w+", names)))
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
        self.function = function
        self.purpose = purpose
        _name_by_source(function)
        self.symbol, self.address = f"scr_models_{function.__qualname__}", ctypes.c_void_p()
        llvmlite.binding.add_symbol(self.symbol, ctypes.addressof(self.address))

    @cached_property
    def signature(self) -> Any:
        *arguments, result = map(_numba_type, get_type_hints(self.function).values())
        return result(*arguments)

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
        options = {"fastmath": {"contract"}, "error_model": "numpy", "pipeline_class": Lean}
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


@cache
def _announce() -> None:
    print("Compiling scr_models for this machine. It takes some seconds, and only once.", file=sys.stderr)


def waiting_for(purposes: Collection[str]) -> dict[str, Routine]:
    """The routines of these purposes that are not loaded yet, the longest first."""
    waiting = [(name, entry) for name, entry in _ROUTINES.items() if entry.purpose in purposes and not entry.address]
    return dict(sorted(waiting, key=lambda named: -len(named[1].function.__code__.co_code)))


def require(*purposes: str) -> None:
    """Make the routines of these purposes ready to call."""
    if _READY.issuperset(purposes):
        return
    with _LOCK, uncollected():
        waiting = waiting_for(purposes)
        if waiting and not waiting.popitem()[1].load():
            _announce()
            helpers.start(purposes, len(waiting) // 6)
            for name, entry in waiting.items():
                if helpers.claim(name):
                    entry.load()
            for name, entry in waiting.items():
                if not entry.address:
                    helpers.wait_for(name)
        for entry in waiting.values():
            if not entry.address:
                entry.load()
        _READY.update(purposes)


@cache
def from_python(caller: object) -> Callable[..., Any]:
    """A routine as a Python function."""
    require(_OF_CALLER[caller].purpose)
    return _OF_CALLER[caller].from_python()
