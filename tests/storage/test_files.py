"""Saved fits."""

import dataclasses
import errno
import json
import subprocess
import sys
from pathlib import Path

import arviz as az
import formulaic
import h5netcdf
import numpy as np
import pytest
import shapely
import xarray as xr
from helpers import fit

import scr_models as scr
from scr_models.results.fitted import Fitted
from scr_models.storage.schema import RECORDS

REPORT = """
import shapely, scr_models as scr
def report(idata):
    region = scr.region_abundance(idata, shapely.box(503_000, 5_203_000, 507_100, 5_209_000))["N"]
    tables = scr.summary(idata), scr.compare({"a": idata, "b": idata}, ic="waic")
    parts = [*(table.select_dtypes("number") for table in tables), scr.density_surface(idata)["sd"], region]
    return [part.to_numpy().tolist() for part in parts]
"""


@pytest.fixture
def saved(example_fit, tmp_path):
    scr.save(example_fit.isel(draw=slice(30)), tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_fit_loaded_in_a_new_process_gives_the_same_results(example_fit, saved):
    here = {}
    exec(REPORT, here)
    code = f"{REPORT}\nimport json, sys; print(json.dumps(report(scr.load(sys.argv[1]))))"
    there = subprocess.run([sys.executable, "-c", code, saved], capture_output=True, text=True, check=True).stdout
    # The order of a sum may differ between a slice and its copy.
    for theirs, ours in zip(json.loads(there), here["report"](example_fit.isel(draw=slice(30))), strict=True):
        np.testing.assert_allclose(theirs, ours, rtol=1e-9, atol=1e-12)


def test_what_is_stored_comes_back_equal(example_fit, saved):
    loaded = scr.load(saved)
    for group in ("posterior", "latent", "log_likelihood", "observed_data"):
        xr.testing.assert_equal(loaded[group].to_dataset(), example_fit.isel(draw=slice(30))[group].to_dataset())
    assert az.from_netcdf(saved).posterior["N"].shape == (4, 30)


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
def test_a_save_that_fails_leaves_the_old_file_whole(example_fit, saved, monkeypatch, fault):
    def cut_short(path, contents):
        path.write_text("half")
        raise fault

    before = saved.read_bytes()
    monkeypatch.setattr(Path, "write_bytes", cut_short)
    with pytest.raises(type(fault)):
        scr.save(example_fit, saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize("name", RECORDS)
def test_the_schema_stores_every_field(name):
    kind, fields, added = RECORDS[name]
    attributes = {field.name for field in dataclasses.fields(kind)} - {
        "engines",
        "table_sigma",
    }  # these follow from the rest
    assert attributes == {*fields.values(), *added.values()}


def test_cut_off_foreign_and_newer_files_get_a_clear_error(saved, tmp_path):
    (tmp_path / "cut.nc").write_bytes(saved.read_bytes()[:50_000])
    az.from_dict({"posterior": {"a": np.zeros((1, 3))}}).to_netcdf(tmp_path / "foreign.nc")
    with h5netcdf.File(saved, "r+") as file:
        file.attrs["scr_models_format_version"] = 99
    for name, message in {
        "cut": "cut off",
        "foreign": "not a fit saved by scr_models",
        "fit": "Upgrade scr_models",
    }.items():
        with pytest.raises(scr.DataError, match=message):
            scr.load(tmp_path / f"{name}.nc")


def test_format_1_opens_whole_and_evaluates_no_formula(monkeypatch):
    """Two sessions, with `D ~ east`, `p0 ~ bk` and `sigma ~ sex`. This file must never be rewritten."""
    monkeypatch.setattr(formulaic, "model_matrix", None)
    monkeypatch.setattr(formulaic, "Formula", None)
    idata = scr.load(Path(__file__).parents[1] / "released/d633493/format_1.nc")
    fitted = Fitted(idata)
    recomputed = fitted.specification.engines.lead.terms(None, fitted.values(0), np).log_p["y"]
    np.testing.assert_allclose(recomputed, idata.log_likelihood["y"][0, 0], atol=1e-5)
    totals = scr.density_surface(idata)["mean"].sum(("y", "x")) * fitted.states.spaces[0].cell_area
    np.testing.assert_allclose(totals, scr.summary(idata).loc[["N[a]", "N[b]"], "mean"])
    np.testing.assert_allclose(
        scr.region_abundance(idata, shapely.box(-240, -240, 540, 540))["N"][..., 0], idata.posterior["N"]
    )
    assert scr.plot_effect(idata, "east").get_xlabel() == "east"
    assert scr.goodness_of_fit(idata).between(0, 1).all()


def test_save_reports_no_success_for_what_load_could_not_read(tmp_path, monkeypatch):
    idata = fit(scr.m0(scr.read_histories(["110", "011", "101"])), draws=20)
    scr.save(idata, path := tmp_path / "fit.nc")
    whole, write = path.read_bytes(), xr.DataTree.to_netcdf
    monkeypatch.setattr(xr.DataTree, "to_netcdf", lambda tree, **options: write(tree, **options)[:-4000])
    with pytest.raises(scr.DataError, match="was not saved"):
        scr.save(idata, path)
    assert path.read_bytes() == whole


def test_no_flipped_bit_loads_as_another_estimate(tmp_path):
    result = scr.mle(scr.m0(scr.read_histories(["0110", "1000", "0011", "1010"] * 9)))
    scr.save(result, path := tmp_path / "mle.nc")
    contents = path.read_bytes()
    estimate = contents.index(result.table["estimate"].to_numpy()[:1].tobytes())
    for place in (estimate, *range(0, len(contents) - 100, 997)):
        path.write_bytes(contents[:place] + bytes([contents[place] ^ 16]) + contents[place + 1 :])
        with pytest.raises(scr.DataError, match="checksum"):
            scr.load(path)
