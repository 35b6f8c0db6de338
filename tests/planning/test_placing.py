import itertools

import geopandas
import numpy as np
import pandas as pd
import pytest

import scr_models as scr
from scr_models.planning.criterion import Criterion, groups_of
from scr_models.planning.placing import at_truth
from scr_models.planning.truth import truth_of

TRUTH = {"D": 2, "lam0": 0.25, "sigma": 500}
OPTIONS = {"occasions": 8, "detector": "count"}
SLOPE = {"formula": "D ~ forest", **OPTIONS}


@pytest.fixture(scope="module")
def sites(example):
    return scr.trap_grid(example.space, 400, 500).set_axis(np.arange(400) + 1000)


@pytest.fixture(scope="module")
def layout(example, sites):
    return scr.place_traps(sites, 25, example.space, TRUTH, **OPTIONS, seed=1)


def cv(traps, space, truth=TRUTH, row="E_D", options=OPTIONS):
    return scr.precision(traps, space, truth, **options).loc[row, "cv"]


def criterion(traps, space, truth, target, options):
    array, values, total = at_truth(traps, space, truth_of(truth), options)
    return Criterion(array, values, groups_of(array, values, total), np.arange(len(traps)), target)


def score(search, chosen):
    return search.annealed(chosen, 0, 0, None)[1]


@pytest.mark.parametrize("detector", ["count", "multi", "proximity"])
@pytest.mark.parametrize("target", ["E_D", "D_coef[forest]"])
def test_the_criterion_is_near_the_real_error(example, detector, target):
    truth = TRUTH | {"D_coef": 0.5, "lam0": 0.1, "sigma_coef": 0.4}
    options = {"occasions": 8, "detector": detector, "detection": "halfnormal_hazard"}
    options |= {"formula": ["D ~ forest", "sigma ~ sex"], "covariates": {"sex": {"female": 0.7, "male": 0.3}}}
    traps = example.data.traps
    bound = np.exp(score(criterion(traps, example.space, truth, target, options), np.arange(len(traps))) / 2)
    row = scr.precision(traps, example.space, truth, **options).loc[target]
    real = row["cv"] if target == "E_D" else row["se"] * example.space.covariates["forest"].std()
    assert bound == pytest.approx(real, rel=0.08)


def test_the_search_finds_the_best_of_all_layouts(example, sites):
    some = sites.iloc[np.random.default_rng(1).choice(120, 14, replace=False)]
    search = criterion(some, example.space, TRUTH | {"D": 20}, "E_D", OPTIONS)
    best = min(score(search, chosen) for chosen in itertools.combinations(range(14), 4))
    traps, last = search.annealed(np.arange(4), 0, 20_000, np.random.default_rng(1))
    assert last == pytest.approx(score(search, traps), abs=1e-5)
    assert last == pytest.approx(best, abs=0.003)


def test_the_layout_is_rows_of_the_sites_and_beats_grids(example, sites, layout):
    pd.testing.assert_frame_equal(layout, sites.loc[layout.index.unique()])
    grids = [cv(scr.trap_grid(example.space, 25, spacing), example.space) for spacing in (500, 1000, 1500)]
    assert len(layout) == 25
    assert cv(layout, example.space) < 1.01 * min(grids)
    pd.testing.assert_frame_equal(layout, scr.place_traps(sites, 25, example.space, TRUTH, **OPTIONS, seed=1))


def test_a_layout_for_a_slope_serves_it_best_and_still_has_moves(example):
    truth = TRUTH | {"D_coef": 0.5}
    each = [
        scr.place_traps(example.space, 25, example.space, truth, target=one, **SLOPE, seed=1)
        for one in ("D_coef", "E_D")
    ]
    for_slope, for_density = (scr.precision(one, example.space, truth, **SLOPE) for one in each)
    assert for_slope.loc["D_coef[forest]", "se"] < 0.9 * for_density.loc["D_coef[forest]", "se"]
    assert for_density.loc["E_D", "se"] < for_slope.loc["E_D", "se"]
    assert for_slope.loc["moves", "estimate"] > 9.5


@pytest.mark.parametrize("form", ["names", "flags", "rows", "labels"])
def test_kept_sites_are_in_the_layout(example, sites, form):
    wanted = sites.iloc[[0, 399]]
    keep = {"names": wanted["trap"], "flags": sites.index.isin(wanted.index), "rows": wanted, "labels": wanted.index}
    offered = sites.drop(columns="trap") if form == "labels" else sites
    chosen = scr.place_traps(offered, 12, example.space, TRUTH, **OPTIONS, keep=keep[form], seed=1)
    assert len(chosen) == 12
    assert {1000, 1399} <= set(chosen.index)


def test_sites_too_far_apart_for_any_move_are_refused(example):
    with pytest.raises(scr.DataError, match="moves between traps"):
        scr.place_traps(scr.trap_grid(example.space, 9, 3500), 6, example.space, TRUTH, **OPTIONS)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda sites: {"n": 401}, "only 400 sites"),
        (lambda sites: {"sites": sites.assign(x=sites["x"] + 1e5)}, "far from any habitat"),
        (lambda sites: {"sites": sites.assign(x=sites["x"] + 1e5 * (sites["trap"] > 200))}, "201, .* from the habitat"),
        (lambda sites: {"keep": [9999]}, "9999"),
        (lambda sites: {"keep": sites["trap"]}, "more than the 9 traps"),
        (lambda sites: {"target": "D_coef"}, "D ~ forest"),
        (lambda sites: {"target": "lam0"}, "Unknown target"),
        (lambda sites: {"occasions": {1: 5, 2: 5}}, "one session"),
    ],
)
def test_bad_requests_are_refused(example, sites, change, words):
    with pytest.raises(scr.DataError, match=words):
        scr.place_traps(**({"sites": sites, "n": 9, "space": example.space, "truth": TRUTH} | OPTIONS | change(sites)))


@pytest.mark.parametrize("suffix", ["gpx", "kml", "geojson", "gpkg", "shp", "csv"])
@pytest.mark.filterwarnings("ignore:.*projected")
def test_a_written_layout_reads_back_at_the_same_places(example, layout, tmp_path, suffix):
    path = tmp_path / f"traps.{suffix}"
    named = layout.assign(trap=[f"Å & {name}" for name in layout["trap"]])
    for _ in range(2):
        scr.write_traps(named, path, example.space)
    traps = scr.simulate_captures(path, example.space, TRUTH, **OPTIONS, seed=1).traps
    assert list(traps["trap"]) == list(named["trap"])
    np.testing.assert_allclose(traps[["x", "y"]], layout[["x", "y"]], atol=0.5, rtol=0)


@pytest.mark.filterwarnings("ignore:.*projected")
def test_sites_in_degrees_give_a_layout_in_the_same_places(example, sites, tmp_path):
    scr.write_traps(sites, tmp_path / "sites.gpx", example.space)
    chosen = scr.place_traps(tmp_path / "sites.gpx", 12, example.space, TRUTH, **OPTIONS, seed=1)
    scr.write_traps(chosen, tmp_path / "chosen.gpx", example.space)
    offered, written = (geopandas.read_file(tmp_path / name).set_index("name") for name in ("sites.gpx", "chosen.gpx"))
    np.testing.assert_allclose(
        written.get_coordinates(), offered.loc[written.index].get_coordinates(), atol=1e-7, rtol=0
    )


def test_a_gpx_needs_a_crs(layout, tmp_path):
    with pytest.raises(scr.DataError, match="no CRS"):
        scr.write_traps(layout, tmp_path / "traps.gpx")


def test_a_grid_is_square_and_in_the_habitat(example):
    grid = scr.trap_grid(example.space, 16, 400)
    assert np.ptp(grid[["x", "y"]].to_numpy(), axis=0).tolist() == [1200, 1200]
    assert (example.space.locate(scr.trap_grid(example.space, 150, 1000)[["x", "y"]].to_numpy()) >= 0).all()
    with pytest.raises(scr.DataError, match="holds only"):
        scr.trap_grid(example.space, 500, 1000)


def test_the_map_of_a_layout_sums_to_the_animals_expected(example, layout):
    truth = TRUTH | {"D_coef": 0.5}
    chance, density = (ax.images[0].get_array() for ax in scr.plot_layout(layout, example.space, truth, **SLOPE))
    expected = scr.precision(layout, example.space, truth, **SLOPE).loc["animals", "estimate"]
    assert (chance * density).sum() * example.space.cell_area == pytest.approx(expected, rel=1e-3)


def test_the_curves_are_those_of_precision(example):
    by_traps, by_occasions = scr.plot_precision(
        example.space, TRUTH, traps=[16, 36], spacing=1000, occasions=[4, 8], detector="count"
    )
    usual = cv(scr.trap_grid(example.space, 36, 1000), example.space)
    for ax in (by_traps, by_occasions):
        less, more = ax.lines[0].get_ydata()
        assert less > more == pytest.approx(usual)
