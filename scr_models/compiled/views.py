"""Named numbers and arrays as one header, which compiled code reads."""

from typing import Any, get_type_hints

import numba
import numpy as np
from numba.extending import intrinsic

from scr_models.compiled.routines import ELEMENTS


def viewer(fields: Any, first: int = 0) -> Any:
    """An intrinsic that reads `fields` from a header, with its arrays placed from `base`."""
    hints = get_type_hints(fields).values()
    members = [numba.int64 if hint is int else numba.types.CPointer(ELEMENTS[hint]) for hint in hints]
    result = numba.types.NamedTuple(members, fields)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = []
        for index, member in enumerate(members):
            word = builder.load(builder.gep(args[0], [context.get_constant(numba.int64, first + index)]))
            if member != numba.int64:
                word = builder.bitcast(builder.gep(args[1], [word]), context.get_value_type(member))
            values.append(word)
        return context.make_tuple(builder, result, values)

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
