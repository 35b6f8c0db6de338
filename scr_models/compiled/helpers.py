"""Other processes that compile routines into the cache, while this one imports PyMC or compiles the rest.

A process *claims* a routine by making a folder of its name, and marks it done by making another inside that.
"""

import atexit
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from scr_models.threads import available_cores

MOST_HELPERS = 3
PACKAGE = Path(__file__).parents[1]
_START = "import sys; sys.path.insert(0, sys.argv.pop(1)); import scr_models.precompile as helper; helper.main()"
_RUNNING: list[subprocess.Popen[bytes]] = []


@cache
def _folder() -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
    atexit.register(_stop, folder)
    return folder


def _stop(folder: tempfile.TemporaryDirectory[str]) -> None:
    for process in _RUNNING:
        process.kill()
        process.wait()
    folder.cleanup()


def _running() -> int:
    return sum(process.poll() is None for process in _RUNNING)


def start(purposes: Sequence[str], most: int) -> None:
    """Have so many helpers at work, as far as there are cores. What they fail to do is done here afterwards."""
    with suppress(OSError):
        for _ in range(min(available_cores() - 1, MOST_HELPERS, most) - _running()):
            command = [sys.executable, "-c", _START, str(PACKAGE.parent), _folder().name, *purposes]
            _RUNNING.append(subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))


@cache
def start_ahead() -> None:
    """On a machine with nothing in its cache, begin on what most models need."""
    stated = os.environ.get("NUMBA_CACHE_DIR")
    folder = Path(stated) if stated else PACKAGE / "sampling"
    if (stated or os.access(folder, os.W_OK)) and not any(folder.glob("*/instructions.evaluate_*")):
        start(["programs", "guided", "traps", "kernel"], MOST_HELPERS)


def claim(name: str, folder: str | None = None) -> bool:
    """Whether no other process has claimed this routine."""
    try:
        Path(folder or _folder().name, name).mkdir()
    except FileExistsError:
        return False
    except OSError:  # with no folder for the claims, there are no helpers
        pass
    return True


def finish(name: str, folder: str) -> None:
    Path(folder, name, "done").mkdir()


def wait_for(name: str) -> None:
    """Until the helper that claimed this routine has done it, or has ended."""
    while _running() and not Path(_folder().name, name, "done").exists():
        time.sleep(0.005)
