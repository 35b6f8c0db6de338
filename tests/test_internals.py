"""Each assumption about another library's private parts."""

import ast
import ctypes
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from random_encounters import random_encounters, runner_of

from scr_models import internals
from scr_models.likelihood.op import kernel_likelihood
from scr_models.likelihood.problem import Inputs

ROOT = Path(__file__).parents[1]


def test_initial_values_are_pymcs_own():
    with pm.Model() as model:
        pm.Beta("p", 2, 6), pm.HalfNormal("s", shape=2)
    usual, chosen = (
        pytensor.function([], internals.initial_values(model, given), mode="FAST_COMPILE")()
        for given in ({}, {model["p"]: np.array(0.5)})
    )
    np.testing.assert_allclose(np.hstack(usual), [np.log(1 / 3), 0, 0])
    np.testing.assert_allclose(np.hstack(chosen), [0, 0, 0])


def test_nutpie_samples_a_compiled_density_and_stores_what_we_ask():
    word, reals = ctypes.c_int64, ctypes.POINTER(ctypes.c_double)

    @ctypes.CFUNCTYPE(word, word, reals, reals, reals, word)
    def density(size, z, gradient, value, context):
        value[0], gradient[0] = -(z[0] ** 2) / 2, -z[0]
        return 0

    @ctypes.CFUNCTYPE(word, word, word, reals, reals, word)
    def stored(size, n_stored, z, x, context):
        x[0] = context + 2 * z[0]
        return 0

    addresses = (ctypes.cast(one, ctypes.c_void_p).value for one in (density, stored))
    model = internals.nutpie_model(1, *addresses, 10, lambda seed: np.ones(1), None)
    trace = nutpie.sample(model, draws=2000, chains=1, seed=1, progress_bar=False, blocking=False).wait()
    x = trace["posterior"]["x"].to_numpy()
    assert (x.mean(), x.std()) == pytest.approx((10, 2), abs=0.25)
    assert not trace["sample_stats"]["diverging"].any()


def test_a_registered_logp_is_what_pymc_uses():
    class Tilted(pt.random.op.RandomVariable):
        name, signature, dtype = "tilted", "()->()", "float64"

    internals.register_logp(Tilted)(lambda op, values, rng, size, slope, **_: slope * values[0])
    _, variable = Tilted()(3.0, rng=pytensor.shared(np.random.default_rng(0)), return_next_rng=True)
    assert pm.logp(variable, 2.0).eval(mode="FAST_COMPILE") == 6


def test_the_kernels_op_runs_inside_a_graph_that_numba_compiles():
    survey, inputs = random_encounters(1, "halfnormal", "proximity", distances="paths")
    symbols = [pt.dmatrix(), pt.dvector(), pt.dvector(), pt.dmatrix()]
    cotangents = pt.dvector(), pt.dvector(), pt.dscalar()
    parts = kernel_likelihood(runner_of(survey, inputs).plan, Inputs(*symbols))
    outputs = [*parts, *pt.grad(None, list(symbols), known_grads=dict(zip(parts, cotangents, strict=True)))]
    compiled, plain = (
        pytensor.function([*symbols, *cotangents], outputs, mode=mode)(*inputs[:4], np.arange(5.0), -np.ones(5), 0.5)
        for mode in ("NUMBA", "FAST_COMPILE")
    )
    for ours, theirs in zip(compiled, plain, strict=True):
        np.testing.assert_allclose(ours, theirs)


def test_no_other_module_imports_a_private_name():
    private = []
    for path in set(ROOT.glob("scr_models/**/*.py")) - {
        Path(internals.__file__),
        ROOT / "scr_models/tables/r_parser.py",
    }:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and not node.module.startswith("scr_models"):
                private += [(path.name, alias.name) for alias in node.names if alias.name.startswith("_")]
    assert private == []


@pytest.mark.parametrize("library", ["pymc", "pytensor", "numba", "nutpie", "rdata"])
def test_those_libraries_have_an_upper_bound(library):
    requirements = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert any(requirement.startswith(f"{library}>=") and ",<" in requirement for requirement in requirements)


def test_a_machines_first_fit_builds_no_c_code(tmp_path):
    code = "import scr_models as scr; scr.fit(scr.scr0(scr.datasets.load('example').data), 60, progressbar=False)"
    environment = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path.as_posix()}"}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True, capture_output=True)
    assert not [path for path in tmp_path.rglob("*") if path.suffix in (".cpp", ".so", ".pyd")]
