"""Named numbers and arrays as one header, which compiled code reads."""

from typing import Any, get_type_hints

import numba
import numpy as np
from llvmlite import ir
from numba.core.cgutils import pack_array
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from scr_models.compiled.routines import ELEMENTS

_WORD = ir.IntType(64)


class _View(numba.types.Type):
    """A header and a base. A field is read only where it is named, which keeps the code to compile short."""

    def __init__(self, fields: Any, first: int) -> None:
        super().__init__(f"view of {fields.__module__}.{fields.__name__} from {first}")
        self.fields = {
            name: (place, numba.int64 if hint is int else numba.types.CPointer(ELEMENTS[hint]))
            for place, (name, hint) in enumerate(get_type_hints(fields).items(), first)
        }


@register_model(_View)
class _ViewModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _View) -> None:
        super().__init__(manager, kind, ir.ArrayType(_WORD.as_pointer(), 2))


@infer_getattr
class _Fields(AttributeTemplate):
    key = _View

    def generic_resolve(self, view: _View, name: str) -> Any:
        return view.fields[name][1]


@lower_getattr_generic(_View)
def _read_field(context: Any, builder: ir.IRBuilder, view: _View, value: ir.Value, name: str) -> ir.Value:
    place, kind = view.fields[name]
    # A header never changes during a call, so a loop need not read it again.
    word = builder.load(builder.gep(builder.extract_value(value, 0), [_WORD(place)]))
    word.set_metadata("invariant.load", builder.module.add_metadata([]))
    if kind == numba.int64:
        return word
    return builder.bitcast(builder.gep(builder.extract_value(value, 1), [word]), context.get_value_type(kind))


def viewer(fields: Any, first: int = 0) -> Any:
    """An intrinsic that reads `fields` from a header, with its arrays placed from `base`."""
    result = _View(fields, first)

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, pointers: Any) -> ir.Value:
        return pack_array(builder, [builder.bitcast(pointer, _WORD.as_pointer()) for pointer in pointers])

    @intrinsic
    def view(context: Any, plan: Any, base: Any) -> Any:
        return result(plan, base), generate

    return view


def word_of(item: int | np.ndarray, base: int) -> int:
    """What stands for a number or an array, in a header at this address."""
    return (item.ctypes.data - base) // 8 if isinstance(item, np.ndarray) else item


def header_of(contents: tuple[int | np.ndarray, ...]) -> np.ndarray:
    """What `viewer` reads as these numbers and arrays, with the header itself for a base. Keep the arrays alive."""
    header = np.zeros(len(contents), dtype=np.int64)
    base = header.ctypes.data
    header[:] = [word_of(item, base) for item in contents]
    return header
