"""What users stored with each release still opens, and the calls that they wrote still run."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import recipes
from helpers import Counting

import scr_models as scr
from scr_models.studies.many import old_fingerprints

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/numbers.json"))
FITS = [path for release in RELEASES for path in sorted(release.glob("fits/*.nc"))]
pytestmark = pytest.mark.filterwarnings("ignore::scr_models.FitWarning")


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text())


def assert_same_numbers(idata, wanted):
    numbers = recipes.numbers(idata)
    for name, values in wanted.items():
        np.testing.assert_allclose(numbers[name], values, rtol=1e-6, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("path", FITS, ids=lambda path: f"{path.parents[1].name}-{path.stem}")
def test_a_saved_fit_gives_the_same_numbers_and_saves_again(path, tmp_path):
    idata, wanted = scr.load(path), recorded(path.parents[1], "numbers")[path.stem]
    if path.stem == "scr_open" and path.parents[1].name < "format_4":  # its expected map left out the moves
        wanted = {name: values for name, values in wanted.items() if name not in ("expected map", "expected region")}
    assert_same_numbers(idata, wanted)
    assert "sample size" in {finding.topic for finding in scr.check(idata)}
    assert scr.goodness_of_fit(idata, draws=4).between(0, 1).all()
    scr.save(idata, tmp_path / "again.nc")
    assert_same_numbers(scr.load(tmp_path / "again.nc"), wanted)


def test_a_saved_average_gives_the_same_numbers():
    paths = sorted(Path(__file__).parent.glob("*/average.nc"))
    assert paths
    for path in paths:
        means = scr.summary(scr.load(path))["mean"].to_dict()
        assert means == pytest.approx(recorded(path.parent, "numbers")["average"])


def test_a_folder_of_fits_needs_no_fitting(release, tmp_path):
    executor = Counting(1)
    fits = recipes.fit_many(shutil.copytree(release / "fit_many", tmp_path / "fits"), executor)
    assert (list(fits), executor.jobs) == (["mb", "east"], 0)
    for name, idata in fits.items():
        assert_same_numbers(idata, recorded(release, "numbers")[f"fit_many {name}"])


@pytest.mark.filterwarnings("ignore:.*begun by an earlier release")
def test_a_half_finished_study_resumes(release, tmp_path):
    executor, wanted = Counting(1), recorded(release, "numbers")["study"]
    results = recipes.study(shutil.copytree(release / "study", tmp_path / "study"), executor, 4).results
    assert executor.jobs == 2
    assert results["estimate"][:4].tolist() == wanted["estimate"][:4]
    # The new replicates are of the same surveys, and may be drawn by another sampler.
    assert (np.abs(results["estimate"] - wanted["estimate"]) < 0.3 * np.array(wanted["sd"])).all()


def test_a_study_whose_default_priors_have_changed_resumes_and_says_so(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("d633493") / "curved_study", tmp_path / "study")
    with pytest.warns(scr.DataWarning, match="begun by an earlier release"):
        assert recipes.curved_study(folder, ThreadPoolExecutor(1), 3).results["replicate"].nunique() == 3


def test_the_command_takes_its_old_flags(release):
    now = recipes.flags()
    for command, flags in recorded(release, "flags").items():
        for flag, (default, choices) in flags.items():
            assert now[command][flag][0] == default, flag
            assert set(choices) <= set(now[command][flag][1]), flag


def test_open_models_are_known_by_their_fingerprints_of_format_4():
    data = scr.read_histories(["1100", "1010", "0110", "0101", "0011", "1000"] * 5)
    recorded = {
        "2b088d1177ec7b3311806ba66880f59ef79999ac869e97ac4205ec6785fe94be": scr.cjs(data, formula="phi ~ session"),
        "1e20c5688b2ea7f04b31427c00d2c0bd34b28c9c7b22b2e3b4278d4e5dcc8130": scr.jolly_seber(data, M=200),
    }
    assert all(digest in old_fingerprints(model) for digest, model in recorded.items())
