"""What the benchmarks have in common."""

import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

type Rows = dict[str, dict[str, Any]]


def timed[T](work: Callable[[], T]) -> tuple[T, float]:
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def apart(job: Callable[..., Any], *arguments: Any, package: Path | None = None, **environment: str) -> Any:
    """A benchmark function's result in a new process, which may import scr_models from the folder `package`."""
    module = f"benchmarks.{Path(job.__code__.co_filename).stem}"
    code = f"import json, sys, warnings; sys.path[:0] = {[str(package)] if package else []!r}; import {module}; "
    code += f"warnings.simplefilter('ignore'); print(json.dumps({module}.{job.__name__}(*{arguments!r})))"
    output = subprocess.check_output([sys.executable, "-c", code], env=os.environ | environment)
    return json.loads(output.splitlines()[-1])


def grid(side: int, spacing: float) -> pd.DataFrame:
    x, y = np.indices((side, side)).reshape(2, -1) * spacing
    return pd.DataFrame({"trap": np.arange(side * side), "x": x, "y": y})


def show(rows: Rows, title: str = "") -> None:
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(f"\n{title}" if title else "", flush=True)
    print(
        table.to_string(float_format=lambda value: f"{value:.3g}" if abs(value) < 1000 else f"{value:,.0f}"), flush=True
    )
