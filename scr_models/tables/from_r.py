"""Values as R's reticulate hands them over, and as it takes them back."""

import sys

import numpy as np
import pandas as pd

from scr_models.errors import DataError

INTEGER_NA = -(2**31)
_SCRATCH = ".scr_models_value"  # a name that R's ls() does not show


def formula_text(value: object) -> object:
    """An R formula as text. Python cannot look inside one, so R is asked to write it out."""
    if type(value).__name__ != "PyCapsule":
        return value
    if (r := getattr(sys.modules["__main__"], "r", None)) is None:
        raise DataError("This formula came from R, which cannot be reached to read it. Put it in quotes.")
    r[_SCRATCH] = value
    try:
        return r[f"deparse1({_SCRATCH}, width.cutoff = 500L)"]
    finally:
        r[f"rm({_SCRATCH}, envir = globalenv())"]


def with_missing_integers(frame: pd.DataFrame) -> pd.DataFrame:
    """R's NA among integers arrives as the least 32-bit number."""
    holed = [
        place
        for place, (_, values) in enumerate(frame.items())
        if values.dtype == np.int32 and (values == INTEGER_NA).any()
    ]
    frame = frame.copy() if holed else frame
    for place in holed:
        frame.isetitem(place, frame.iloc[:, place].replace(INTEGER_NA, np.nan))
    return frame


def with_plain_text(frame: pd.DataFrame) -> pd.DataFrame:
    """reticulate cannot make R's vectors of the Arrow arrays in which pandas keeps text."""
    frame = frame.astype({name: object for name, kind in frame.dtypes.items() if isinstance(kind, pd.StringDtype)})
    return frame.set_axis(frame.index.astype(object)) if isinstance(frame.index.dtype, pd.StringDtype) else frame
