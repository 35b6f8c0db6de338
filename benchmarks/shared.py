"""What the benchmarks have in common."""

from typing import Any

import numpy as np
import pandas as pd


def grid(side: int, spacing: float) -> pd.DataFrame:
    x, y = np.indices((side, side)).reshape(2, -1) * spacing
    return pd.DataFrame({"trap": np.arange(side * side), "x": x, "y": y})


def show(rows: dict[Any, dict[str, Any]]) -> None:
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(table.to_string(float_format=lambda value: f"{value:.3g}" if abs(value) < 1000 else f"{value:,.0f}"))
