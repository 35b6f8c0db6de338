"""The summary table."""

import numpy as np
import pytest

import scr_models as scr


def test_the_summary_has_units_intervals_and_the_home_range(example_fit):
    table, sigma = scr.summary(example_fit), example_fit.posterior["sigma"].values
    assert table.loc[["D", "sigma", "home_range_area"], "units"].tolist() == ["animals per km²", "m", "km²"]
    assert table.loc["sigma", ["lower", "upper"]].tolist() == pytest.approx(np.quantile(sigma, [0.025, 0.975]))
    assert table.loc["home_range_area", "mean"] == pytest.approx(
        np.mean(np.pi * 5.9915 * (sigma / 1000) ** 2), rel=1e-4
    )
