"""Two observers, segments apart from their detections, and maps of individuals."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from helpers import fit, mle, told
from scipy.special import erf

import scr_models as scr
from benchmarks import nature

# mrds 3.0.1: the groups in the covered area, and the first observer's chance of detection on the line.
TEES = {
    "full": ({"independence": "full", "formula": "p0 ~ distance"}, 186.0947, 0.9468804),
    "point": ({"formula": "p0 ~ distance"}, 232.0016, 0.9468804),
    "trial": ({}, 223.9039, 0.9478579),
    "observers": ({"formula": "p0 ~ distance + observer"}, 231.9386, 0.9315238),
    "by default": ({}, 231.9386, 0.9315238),
}


@pytest.mark.parametrize("name", TEES)
def test_the_golf_tees_equal_mrds(name, study):
    (options, groups, on_the_line), tees = TEES[name], study("golftees")
    estimate = mle(scr.distance_sampling(tees.extras["as_trials"] if name == "trial" else tees.data, **options))
    assert estimate.table.loc["E_N", "estimate"] == pytest.approx(groups, rel=1e-3)
    assert estimate.table.loc["p0", "estimate"] == pytest.approx(on_the_line, rel=1e-3)


def flat_file():
    rng = np.random.default_rng(3)
    return nature.seen_by_two(rng, nature.transects(rng, densities=[60], each=8).tables["table"])


def by_two(table, observers="independent", **options):
    return scr.read_distances(table, observers=observers, **{"width": 100, "area_units": "km2"} | options)


@pytest.mark.parametrize("observers", ["independent", "trial"])
def test_results_do_not_change_with_row_order_or_units(observers):
    table = flat_file()
    in_km = table.sample(frac=1, random_state=1).assign(distance=lambda rows: rows["distance"] / 1000)
    surveys = by_two(table, observers), by_two(in_km, observers, width=0.1, distance_units="km")
    ours, theirs = (mle(scr.distance_sampling(one)).table.loc["E_N", ["estimate", "se"]] for one in surveys)
    np.testing.assert_allclose(ours.astype(float), theirs.astype(float), rtol=1e-3)


def test_with_no_effect_of_distance_full_independence_is_the_lincoln_petersen_estimate():
    table = flat_file()
    saw = table.dropna(subset="distance").pivot(index="object", columns="observer", values="detected")
    estimate = mle(scr.distance_sampling(by_two(table), independence="full", formula="p0 ~ observer"))
    assert estimate.table.loc["E_N", "estimate"] == pytest.approx(saw.sum().prod() / saw.prod(axis=1).sum(), rel=1e-3)


def test_an_object_whose_rows_are_incomplete_or_disagree_is_named():
    table = flat_file()
    row = table.index[(table["object"] == 7) & (table["observer"] == 2)]
    with pytest.raises(scr.DataError, match="7"):
        by_two(table.drop(row))
    with pytest.raises(scr.DataError, match="7"):
        by_two(
            table.assign(
                distance=table["distance"].mask(table.index.isin(row), 1.234),
                detected=table["detected"].mask(table["object"] == 7, 1),
            )
        )
    with told() as warnings, pytest.raises(scr.DataError, match="observers="):
        scr.distance_sampling(scr.read_distances(table, width=100, area_units="km2"), independence="full")
    assert not [text for text in warnings if "nan" in text]


def test_observers_who_are_alike_pass_their_fit_test_and_are_drawn():
    idata = fit(scr.distance_sampling(by_two(flat_file())), draws=200)
    assert (scr.goodness_of_fit(idata, draws=100) > 0.01).all()
    assert len(np.ravel(scr.plot_observers(idata))) >= 1


SEGMENTS = pd.DataFrame({"Sample.Label": [*"abcd"], "Effort": 2.0, "x": [500, 1500, 2500, 3500], "y": 1000.0})
SEEN = pd.DataFrame(
    {"Sample.Label": [*"aabbbddddd"], "distance": [5, 20, 8, 31, 60, 2, 14, 22, 45, 71], "size": [1, 3] * 5}
)
LAND = scr.StateSpace.from_polygon([(0, 0), (4000, 0), (4000, 2000), (0, 2000)], spacing=200)


def test_two_tables_and_line_geometries_equal_the_flat_file():
    flat = scr.read_distances(SEGMENTS.drop(columns=["x", "y"]).merge(SEEN, how="left"), width=100)
    lines = [shapely.LineString([(x + 5e5, 0), (x + 5e5, 2000)]) for x in SEGMENTS["x"]]
    drawn = gpd.GeoDataFrame(SEGMENTS[["Sample.Label"]], geometry=lines, crs=32633)
    surveys = [scr.read_distances(SEEN, transects=one, width=100) for one in (SEGMENTS, drawn)]
    densities = [mle(scr.distance_sampling(one)).table.loc["E_D", "estimate"] for one in (flat, *surveys)]
    np.testing.assert_allclose(densities, densities[0], rtol=1e-3)
    with pytest.raises(scr.DataError, match=r"'?z'?, is not in"):
        scr.read_distances(SEEN.replace({"d": "z"}), transects=SEGMENTS, width=100)


def test_segments_take_their_covariates_from_the_state_space():
    land = LAND.with_covariates(depth=lambda x, y: x // 1000)
    tables = SEGMENTS, SEGMENTS.assign(depth=[0, 1, 2, 3])
    surveys = (scr.read_distances(SEEN, transects=one, width=100) for one in tables)
    ours, theirs = (mle(scr.distance_sampling(one, space=land, formula="D ~ depth")).table for one in surveys)
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-4)


def test_the_numbers_of_a_paper_have_their_closed_forms():
    estimate = mle(scr.distance_sampling(scr.read_distances(SEEN, transects=SEGMENTS, width=100)))
    table, sigma = scr.estimates(estimate).set_index("parameter")["estimate"], estimate.table.loc["sigma", "estimate"]
    half_width = sigma * np.sqrt(np.pi / 2) * erf(100 / sigma / np.sqrt(2))
    assert table["p_detected"] == pytest.approx(half_width / 100, rel=1e-4)
    assert table.filter(like="effective").iloc[0] == pytest.approx(half_width, rel=1e-4)
    assert table["encounter_rate"] == pytest.approx(10 / 8)
    shares = scr.variance_components(estimate)
    # With equal lengths, the encounter rate's CV is that of the mean count.
    assert shares["cv"].filter(like="encounter").iloc[0] == pytest.approx(np.std([2, 3, 0, 5], ddof=1) / 2 / 2.5)


@pytest.mark.filterwarnings("ignore:.*is an extrapolation")
def test_maps_count_individuals_in_cells_of_unequal_area():
    cells = pd.DataFrame(LAND.xy, columns=["x", "y"]).assign(area=lambda rows: 0.04 * (1 - rows["y"] / 4000))
    land = scr.StateSpace.from_points(cells, area_units="km2")
    data = scr.read_distances(SEEN, transects=SEGMENTS, width=100)
    idata = fit(scr.distance_sampling(data, space=land, formula="D ~ x"), draws=200)
    groups, animals = (scr.density_surface(idata, individuals=one) for one in (False, True))
    assert float(animals["mean"].mean() / groups["mean"].mean()) == pytest.approx(2, rel=0.05)
    assert float(animals["cv"].min()) > float(groups["cv"].min())
    by_cell = animals["mean"].to_series().dropna().rename("density").reset_index().merge(cells)
    total = float(scr.region_abundance(idata)["N_individuals"].mean())
    assert total == pytest.approx((by_cell["density"] * by_cell["area"]).sum(), rel=0.05)


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:.*is an extrapolation")
def test_the_dolphins_total_lies_in_the_interval_of_dsm(study):
    dolphins = study("dolphins")
    model = scr.distance_sampling(
        dolphins.data, space=dolphins.space, formula="D ~ s(x, y)", counts="negative_binomial"
    )
    total = float(scr.region_abundance(fit(model, draws=300))["N_individuals"].median())
    assert 13_134 < total < 61_681
