"""The compiled kernel against the readable reference."""

import itertools
import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from helpers import run_without_pymc
from random_encounters import assert_agree, from_reference, random_encounters, runner_of

from scr_models.likelihood import plan
from scr_models.likelihood.detection import DETECTIONS


@pytest.mark.parametrize(
    ("seed", "case"), list(enumerate(itertools.product(DETECTIONS, ["proximity", "count", "multi", "totals"])))
)
def test_values_and_gradients_equal_the_reference(seed, case):
    detection, detector = case
    totals = detector == "totals"
    behaviours = [(), ("b",), ("B", "bk"), ("b", "B", "bk"), ("bk",)][0 if totals else seed % 5]
    survey, inputs = random_encounters(
        seed,
        detection,
        "proximity" if totals else detector,
        totals=totals,
        behaviours=behaviours,
        distances="paths" if seed % 3 == 1 else "straight",
    )
    cotangent = np.ones(11) if seed % 2 else np.random.default_rng(seed).normal(size=11)
    assert_agree(survey, inputs, cotangent)


@pytest.mark.parametrize(
    ("detection", "detector"), [("halfnormal", "proximity"), ("exponential_hazard", "count"), ("hazard_rate", "multi")]
)
@pytest.mark.parametrize(("row", "value"), [(1, -2.0), (1, 12.0), (0, -25.0), (0, -1e-7)])
def test_the_kernel_is_right_at_extremes(detection, detector, row, value):
    survey, inputs = random_encounters(5, detection, detector)
    inputs.theta[row] = value
    if detector == "count":
        survey = replace(survey, animals=[replace(one, count=one.count * 2000) for one in survey.animals])
    assert_agree(survey, inputs, np.ones(11), tolerance=1e-5 if detector != "count" else 1e-4)


def test_the_kernel_is_right_far_from_the_origin():
    """As with UTM coordinates and a sigma of a metre."""
    survey, inputs = random_encounters(7, "halfnormal", "proximity", behaviours=("bk",))
    corner = np.array([7e5, 9e6])
    sessions = [replace(one, traps=one.traps + corner, cells=one.cells + corner) for one in survey.sessions]
    assert_agree(replace(survey, sessions=sessions), inputs, np.ones(11))


@pytest.mark.parametrize("blocks", [1, 5])
def test_the_kernel_is_right_when_its_memo_overflows(blocks, monkeypatch):
    monkeypatch.setattr(plan, "MOST_MEMO_BLOCKS", blocks)
    survey, inputs = random_encounters(3, "halfnormal", "proximity", behaviours=("bk",))
    assert runner_of(survey, inputs).contents["n_sources"] > blocks
    assert_agree(survey, inputs, np.ones(11))


ELSEWHERE = """
import json, pickle, numpy as np
from scr_models.likelihood.runner import run_backward, run_forward
from scr_models.likelihood.kernel.passes import GRADIENT
with open(sys.argv[1], "rb") as file:
    plan, inputs = pickle.load(file)
out, tape = run_forward(plan, inputs, GRADIENT)
slopes = run_backward(plan, inputs, tape, np.ones(len(out)))
print(json.dumps([out.tolist(), np.concatenate([part.ravel() for part in slopes]).tolist()]))
"""


def test_the_kernel_is_right_without_vector_extensions(tmp_path):
    survey, inputs = random_encounters(1, "halfnormal", "multi")
    (tmp_path / "call").write_bytes(pickle.dumps((runner_of(survey, inputs).plan, inputs)))
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_OPT": "1"}
    out, gradient = json.loads(run_without_pymc(ELSEWHERE, tmp_path / "call", **generic))
    wanted, *slopes = from_reference(survey, inputs, np.ones(11))
    np.testing.assert_allclose(out, wanted, atol=2e-6, rtol=1e-9)
    np.testing.assert_allclose(gradient, np.concatenate([part.ravel() for part in slopes]), atol=4e-5, rtol=1e-6)
