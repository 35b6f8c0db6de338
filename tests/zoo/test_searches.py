"""Searches of plots and lines."""

import math

import numpy as np
import pandas as pd
import pytest
import shapely
from answers import NATURAL
from cases import PLOTS, SPACE, TRAIL, built
from helpers import assert_estimates, fit, mle
from published import field_model
from scipy.integrate import quad

import scr_models as scr
from scr_models.model.changes import specification_of


def test_mle_matches_secr_on_the_lizards(study):
    assert_estimates(mle(field_model("hornedlizard", study)).table, NATURAL["hornedlizard"], 0.05)


def exact_share(shape, centre, sigma, detection):
    """By SciPy: along a line, or over the arcs that a plot cuts from each circle about the centre."""
    power = 2 if detection == "halfnormal" else 1

    def falloff(distance):
        return math.exp(-((distance / sigma) ** power) / power)

    def within(t, start, step):
        radius = math.hypot(*(start + t * step))
        return quad(lambda u: falloff(u * radius) * u, 0, 1)[0]

    total = 0.0
    for path in shapely.get_rings(shapely.orient_polygons(shape)) if shape.area else [shape]:
        for a, b in zip(xy := shapely.get_coordinates(path) - centre, xy[1:], strict=False):
            step = b - a
            foot = [np.clip(-a @ step / (step @ step), 1e-9, 1 - 1e-9)]
            if shape.area:
                total += (a[0] * b[1] - a[1] * b[0]) * quad(within, 0, 1, (a, step), points=foot)[0]
            else:
                total += np.hypot(*step) * quad(lambda t: falloff(np.hypot(*(a + t * step))), 0, 1, points=foot)[0]  # noqa: B023
    return total / (2 * np.pi * sigma**2 if shape.area else 2 * quad(falloff, 0, 50 * sigma)[0])


@pytest.mark.parametrize("detection", ["halfnormal", "exponential"])
@pytest.mark.parametrize("kind", ["polygon", "line"])
def test_the_integral_is_within_its_bound_for_sigmas_far_from_the_first_guess(kind, detection):
    shape = shapely.LineString([(0, 0), (300, 30), (100, 290), (101, 290)])
    if kind == "polygon":
        shape = shapely.Polygon([(0, 0), (300, 0), (140, 120), (300, 300), (0, 280)], [[(30, 30), (90, 40), (40, 200)]])
    data = scr.simulate_searches(
        shape, SPACE, {"N": 60, "lam0": 2, "sigma": 50}, shape=kind, detection=detection, seed=1
    )
    spec = specification_of(scr.scr_discrete(data, SPACE, detection=detection))
    kernel = spec.engines.lead
    for sigma in kernel.runner.problem.typical_sigma * np.array([0.2, 1, 10]):
        ours = kernel.exposure({"lam0": 1.0, "sigma": sigma}).hazard(0, 0)[::11]
        np.testing.assert_allclose(ours, [exact_share(shape, xy, sigma, detection) for xy in SPACE.xy[::11]], atol=2e-6)


def test_a_plot_that_holds_every_home_range_gives_a_poisson_rate():
    plot, space = (
        shapely.box(-2000, -2000, 2000, 2000),
        scr.StateSpace.from_points(np.indices((20, 20)).reshape(2, -1).T * 15.0),
    )
    data = scr.simulate_searches(plot, space, {"N": 50, "lam0": 1.5, "sigma": 40}, occasions=2, seed=1)
    table = mle(scr.scr_discrete(data, space)).table["estimate"]
    seen = 1 - np.exp(-2 * table["lam0"])
    assert (2 * table["lam0"] / seen, table["E_N"] * seen) == pytest.approx(
        (len(data.detections) / data.n, data.n), rel=1e-3
    )


def test_scr0_finds_its_own_grid_around_a_trail():
    data = built("trail")[0]
    continuous, cells = (
        scr.scr0(data),
        scr.scr_discrete(data, scr.StateSpace.from_buffer(data, 450, spacing=25, shape="rounded")),
    )
    assert mle(continuous).table.loc["E_D", "estimate"] == pytest.approx(
        mle(cells).table.loc["E_D", "estimate"], rel=2e-3
    )
    assert "buffer" in {
        one.topic for one in mle(scr.scr_discrete(data, scr.StateSpace.from_buffer(data, 40, spacing=20))).findings
    }


def test_an_open_population_is_found_by_searches():
    design = scr.simulate_searches(PLOTS, SPACE, {"N": 0, "lam0": 1, "sigma": 50}, occasions={1: 2, 2: 2, 3: 2})
    truth = {"lam0": 1.0, "sigma": 50, "phi": 0.7, "f": 0.3}
    table = mle(scr.scr_open(scr.simulate_open(design, SPACE, truth | {"N_super": 250}, seed=1), SPACE)).table.loc[
        list(truth)
    ]
    assert (np.abs(table["estimate"] - pd.Series(truth)) < 3 * table["se"]).all()


def test_a_search_is_saved_mapped_and_reported(tmp_path):
    scr.save(fit(built("plots")[1], draws=50), tmp_path / "fit.nc")
    loaded = scr.load(tmp_path / "fit.nc")
    assert scr.density_surface(loaded)["mean"].sum() * SPACE.cell_area == pytest.approx(
        float(loaded.posterior["N"].mean())
    )
    assert "2 plots" in scr.report(loaded, tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"detection": "hazard_rate"}, "half-normal or exponential"),
        ({"formula": "cost ~ east"}, "point traps"),
        ({"formula": "use ~ east"}, "point traps"),
    ],
)
def test_what_a_search_cannot_do_is_refused(options, message):
    with pytest.raises(scr.DataError, match=message):
        scr.scr_discrete(
            scr.simulate_searches(TRAIL, SPACE, {"N": 40, "lam0": 1, "sigma": 60}, shape="line", seed=1),
            SPACE,
            **options,
        )
