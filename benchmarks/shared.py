"""What the benchmarks have in common."""

import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

type Rows = dict[str, dict[str, Any]]

BEGAN = time.time()  # in a process of `apart`, before its imports


def timed[T](work: Callable[[], T]) -> tuple[T, float]:
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def _command(job: Callable[..., Any], package: Path | None, body: str) -> list[str]:
    module = f"benchmarks.{Path(job.__code__.co_filename).stem}"
    code = (
        f"import json, sys, time, warnings; began = time.time(); sys.path[:0] = {[str(package)] if package else []!r}; "
    )
    code += f"import benchmarks.shared, {module}; benchmarks.shared.BEGAN = began; job = {module}.{job.__name__}; "
    return [sys.executable, "-c", f"{code}warnings.simplefilter('ignore')\n{body}"]


def apart(job: Callable[..., Any], *arguments: Any, package: Path | None = None, **environment: str) -> Any:
    """A benchmark function's result in a new process, which may import scr_models from the folder `package`."""
    command = _command(job, package, f"print(json.dumps(job(*{arguments!r})))")
    return json.loads(subprocess.check_output(command, env=os.environ | environment).splitlines()[-1])


@contextmanager
def kept_apart(job: Callable[[str], Any], package: Path | None = None) -> Iterator[Callable[[str], Any]]:
    """The function in a process that stays, so that two commits can take turns while the machine's speed drifts."""
    command = _command(job, package, "for line in sys.stdin: print(json.dumps(job(line.strip())), flush=True)")
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:

        def call(argument: str) -> Any:
            print(argument, file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield call


def checked_out(commit: str, folder: Path) -> Path:
    folder.mkdir()
    archive = subprocess.check_output(["git", "archive", commit, "scr_models", "datasets"])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def array(across: int, along: int, spacing: float = 100.0) -> pd.DataFrame:
    x, y = spacing * np.indices((across, along)).reshape(2, -1)
    return pd.DataFrame({"trap": range(len(x)), "x": x, "y": y})


def grid(side: int, spacing: float) -> pd.DataFrame:
    return array(side, side, spacing)


def tracks(number: int, vertices: int) -> dict[str, shapely.LineString]:
    along, starts = np.linspace(0, 1000, vertices), np.random.default_rng(1).uniform(0, 4000, (number, 2))
    line = np.column_stack([along, 30 * np.sin(along / 200)])
    return {f"t{k}": shapely.LineString(start + line) for k, start in enumerate(starts)}


def show(rows: Rows, title: str = "") -> None:
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(f"\n{title}" if title else "", flush=True)
    print(
        table.to_string(float_format=lambda value: f"{value:.3g}" if abs(value) < 1000 else f"{value:,.0f}"), flush=True
    )
