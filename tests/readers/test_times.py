"""Dates, years and ages that a table states, and the order of its sessions."""

import numpy as np
import pandas as pd
import pytest
from helpers import grid_traps, mle, told

import scr_models as scr

DAYS = np.cumsum([0, 7, 7, 35, 7])
DATES = pd.Timestamp("2021-04-05") + pd.to_timedelta(DAYS, "D")
MATRIX = scr.simulate_open_histories({"N_super": 300, "p": 0.6, "phi": 0.7, "f": 0.3}, sessions=5, seed=1).matrix


def loglik(data, **options):
    with told():
        return mle(scr.cjs(data, **options)).loglik


@pytest.mark.parametrize("form", ["%Y-%m-%d", "X%Y.%m.%d", "%d/%m/%Y"])
def test_dates_are_the_times(form):
    right, dates = loglik(scr.read_histories(MATRIX), times=DAYS), DATES.strftime(form)
    assert loglik(scr.read_histories(pd.DataFrame(MATRIX, columns=dates))) == pytest.approx(right)
    dated = scr.read_histories(MATRIX, occasions={"occasion": range(1, 6), "date": DATES})
    assert [loglik(dated), loglik(dated, times="date")] == pytest.approx([right] * 2)


def test_years_name_the_sessions():
    data = scr.read_histories(pd.DataFrame(MATRIX, columns=range(2017, 2022)))
    right = loglik(scr.read_histories(MATRIX), formula="phi ~ fixed(0.3, session=3)")
    assert loglik(data, formula="phi ~ fixed(0.3, session=2019)") == pytest.approx(right)
    assert loglik(data, times=dict(zip(range(1, 6), DAYS, strict=True))) == pytest.approx(loglik(data, times=DAYS))


def test_ages_are_found_under_other_names_and_at_each_capture():
    age, formula = np.arange(len(MATRIX)) % 2, "phi ~ I(age > 0)"
    table = pd.DataFrame(MATRIX, columns=range(1, 6))
    right = loglik(scr.read_histories(table.assign(age_at_marking=age)), formula=formula)
    bird, year = np.nonzero(MATRIX)
    rows = pd.DataFrame({"individual": bird, "session": 2015 + year, "age": (age - MATRIX.argmax(axis=1))[bird] + year})
    at_traps = scr.read_captures(rows.assign(trap="A", occasion=1), {"trap": "A", "x": 0, "y": 0})
    for data in (scr.read_histories(table.assign(initial_age=age)), scr.read_histories(rows), at_traps):
        assert loglik(data, formula=formula) == pytest.approx(right)
    with pytest.raises(scr.DataError, match="age_at_marking"):
        loglik(scr.read_histories(table.assign(age=age)), formula=formula)


def test_a_trend_follows_the_stated_order_of_sessions_in_every_survey():
    traps = grid_traps(5)
    space, names = scr.StateSpace.from_buffer(traps, 200, spacing=70), ["spring", "summer", "autumn"]
    seasons = [
        scr.simulate_captures(traps, space, {"N": N, "p0": 0.3, "sigma": 70}, occasions=4, seed=N).captures.iloc[:, 1:]
        for N in (80, 40, 20, 81, 41, 21)
    ]

    def slope(first, second):
        tables = [dict(zip(first, seasons[:3], strict=True)), second]
        surveys = {name: scr.read_captures(one, traps, occasions=4) for name, one in zip("ab", tables, strict=True)}
        with told():
            model = scr.integrated(surveys, space, formula="D ~ session_trend", linked=False)
        return mle(model).table.filter(like="D_coef", axis=0)["estimate"].item()

    later = pd.concat([rows.assign(session=k) for k, rows in enumerate(seasons[3:])])
    named = later.assign(session=np.array(names)[later["session"]])
    assert slope(names, named) == pytest.approx(slope(range(3), later), rel=1e-3)
    with pytest.warns(scr.DataWarning, match="in the order autumn, spring, summer"):
        scr.scr_discrete(scr.read_captures(named, traps, occasions=4), space, formula="D ~ session_trend")
