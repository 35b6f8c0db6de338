"""Fixtures shared by the tests and the docstrings' examples."""

import gc
import os
import shutil
import warnings
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import pytensor
import pytest
from threadpoolctl import threadpool_limits

import scr_models as scr

plt.switch_backend("agg")
# The package must need no compiler, here or in the processes that tests start.
pytensor.config.cxx = ""
os.environ["PYTENSOR_FLAGS"] = f"{os.environ.get('PYTENSOR_FLAGS', '')},cxx="
# The workers already fill the cores, and PyTensor's graphs keep the collector busy.
threadpool_limits(1)
os.environ["OPENBLAS_NUM_THREADS"] = "1"
pytensor.config.traceback__limit = 0
gc.freeze()
gc.set_threshold(50_000, 20, 100)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def _needed(path, why):
    """CI sets SCR_MODELS_REQUIRE_DATA, so that nothing can skip there."""
    if not path:
        stop = pytest.fail if os.environ.get("SCR_MODELS_REQUIRE_DATA") else pytest.skip
        stop(f"needs {why} (docs/architecture.md)")
    return Path(path)


@pytest.fixture(scope="session")
def upstream():
    return _needed(os.environ.get("SCR_MODELS_DATA"), "the public studies: set SCR_MODELS_DATA to their folder")


@pytest.fixture(scope="session")
def chromium():
    return _needed(shutil.which("chromium"), "chromium on the path")


@pytest.fixture(scope="session")
def leaflet():
    return _needed(os.environ.get("SCR_MODELS_LEAFLET"), "Leaflet: set SCR_MODELS_LEAFLET to its unpacked npm package")


@pytest.fixture(scope="session")
def rscript():
    return _needed(os.environ.get("SCR_MODELS_RSCRIPT"), "R with reticulate: set SCR_MODELS_RSCRIPT to its Rscript")


@pytest.fixture(scope="session")
def study(upstream):
    @cache
    def load(name):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*(were set aside|looks like a multiplier)")
            return scr.datasets.load(name)

    return load


@pytest.fixture(scope="session")
def example():
    return scr.datasets.load("example")


@pytest.fixture(scope="session")
def example_model(example):
    return scr.scr_discrete(example.data, example.space)


@pytest.fixture(scope="session")
def example_fit(example_model):
    return scr.fit(example_model, draws=400, random_seed=1, progressbar=False)


@pytest.fixture(autouse=True)
def _docstring_names(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        example, model, idata = map(request.getfixturevalue, ("example", "example_model", "example_fit"))
        doctest_namespace.update(scr=scr, data=example.data, space=example.space, model=model, idata=idata)
        doctest_namespace.update(folder=scr.datasets.example_folder(), scratch=request.getfixturevalue("tmp_path"))
