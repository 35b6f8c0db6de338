"""The summary table."""

import numpy as np
import pandas as pd
import pytest

import scr_models as scr


def test_the_summary_has_units_intervals_and_the_home_range(example_fit):
    table, sigma = scr.summary(example_fit), example_fit.posterior["sigma"].values
    assert table.loc[["D", "sigma", "home_range_area"], "units"].tolist() == ["animals per km²", "m", "km²"]
    assert table.loc["sigma", ["lower", "upper"]].tolist() == pytest.approx(np.quantile(sigma, [0.025, 0.975]))
    assert table.loc["home_range_area", "mean"] == pytest.approx(
        np.mean(np.pi * 5.9915 * (sigma / 1000) ** 2), rel=1e-4
    )


def test_a_summary_shows_every_interval_in_80_columns(example_fit):
    table = scr.summary(example_fit)
    table.loc["D_coef[" + "a very long term " * 4 + "]"] = table.loc["sigma"]
    lines = repr(table).splitlines()
    assert max(map(len, lines)) <= 80
    assert "..." not in repr(table)
    assert repr(table.loc[["D"]]).splitlines()[1].split() == lines[1].split()
    assert type(table.round(5)) is type(table[["mean"]]) is pd.DataFrame
    assert lines[1].split()[4:6] == [f"{table.loc['D', end]:.3f}" for end in ("lower", "upper")]
