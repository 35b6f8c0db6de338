"""What is compiled, and when."""

import pymc as pm
from cases import SPACE, built
from helpers import fit, mle, run_without_pymc
from numba.core import event

import scr_models as scr
from scr_models.compiled import routines

SMALL_ROUTINE = """
from scr_models.compiled import routines
from scr_models.likelihood.kernel import passes
entry = routines._OF_CALLER[passes.log_add]
print(entry.load(), round(entry.from_python()(0.0, 0.0), 4))
"""


def test_a_damaged_cache_is_rebuilt(tmp_path):
    def run():
        return run_without_pymc(SMALL_ROUTINE, NUMBA_CACHE_DIR=str(tmp_path)).split()

    assert run() == ["False", "0.6931"]
    for file in tmp_path.rglob("*.nb?"):
        file.write_bytes(b"")
    assert run() == ["False", "0.6931"]
    assert run() == ["True", "0.6931"]


def test_a_helper_compiles_what_this_process_then_only_loads(tmp_path):
    script = """
import scr_models.sampling.instructions
from scr_models.compiled import helpers, routines
helpers.available_cores = lambda: 2
helpers.start(["programs"], 1)
helpers._RUNNING[0].wait()
print({(helpers.claim(name), entry.load()) for name, entry in routines.waiting_for(["programs"]).items()})
"""
    assert run_without_pymc(script, NUMBA_CACHE_DIR=str(tmp_path)).strip() == "{(False, True)}"


def test_a_new_formula_detection_function_or_prior_compiles_nothing():
    data = built("scr_discrete")[0]
    fit(scr.scr_discrete(data, SPACE), draws=50)
    fit(scr.scr_discrete(data, SPACE), draws=50, sampler="nuts")  # to which any short fit may fall back
    priors = {"sigma": pm.Gamma.dist(8, 0.1), "p0": pm.Uniform.dist(0, 0.9), "D_coef": pm.StudentT.dist(4)}
    with event.install_recorder("numba:compile") as compiled:
        for options in (
            {"formula": ["p0 ~ B", "D ~ east + I(east**2)"], "detection": "exponential"},
            {"formula": "D ~ east", "priors": priors},
        ):
            model = scr.scr_discrete(data, SPACE, **options)
            assert mle(model).converged
            fit(model, draws=50)
    assert compiled.buffer == []


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path):
    full = "import numba.core.caching as c\ndef save(*_): raise OSError(28, 'full')\nc.IndexDataCacheFile.save = save\n"
    absent = "import numba.core.caching as c\nc.CacheImpl._locator_classes = []\n"
    for trouble in (full, absent):
        assert run_without_pymc(trouble + SMALL_ROUTINE, NUMBA_CACHE_DIR=str(tmp_path)).split() == ["False", "0.6931"]


def test_a_routines_name_follows_every_file_that_it_calls(tmp_path, monkeypatch):
    def key(leaf):
        for name, text in {
            "top": "from scr_models.middle import a",
            "middle": "from scr_models import leaf",
            "leaf": leaf,
        }.items():
            (tmp_path / f"{name}.py").write_text(text)
        return routines.source_key.__wrapped__(tmp_path / "top.py")

    monkeypatch.setattr(routines, "_PACKAGE", tmp_path)
    assert key("a = 1") == key("a = 1") != key("a = 2")
