"""States, live-dead pairs, intervals and recoveries, in the forms that users keep them."""

import numpy as np
import pandas as pd
import pytest
from helpers import pointwise

import scr_models as scr


def read(tmp_path, text, **options):
    (tmp_path / "birds.inp").write_text(text)
    return scr.read_mark(tmp_path / "birds.inp", **options)


def test_states_are_one_survey_in_every_form(tmp_path):
    rows = {"individual": [1, 1, 2, 2], "year": [2020, 2022, 2021, 2022], "site": ["A", "B", "B", "B"]}
    forms = [
        scr.read_histories(["A0B", "0BB"], states=["A", "B"]),
        scr.read_histories(["102", "022"], states=[1, 2]),
        scr.read_histories({"t1": ["A", "0"], "t2": ["0", "B"], "t3": ["B", "B"]}, states=["A", "B"]),
        scr.read_histories(rows, states=["A", "B"]),
        read(tmp_path, "proc chmatrix occasions=3 etype=Multistrata strata=2;\nstrata=A B;\nA0B 1;\n0BB 1;"),
    ]
    for data in forms:
        assert (data.matrix * (1 + data.state)).tolist() == [[1, 0, 2], [0, 2, 2]]


def test_live_dead_pairs_recovery_matrices_and_tables_are_one_survey(tmp_path):
    table = {"individual": [*"abcde"], "history": ["100"] * 3 + ["010"] * 2}
    forms = [
        scr.read_histories(["110000", "100001", "100000", "001001", "001000"], layout="live_dead"),
        read(tmp_path, "proc chmatrix etype=Dead;\n110000 1; 100001 1; 100000 1; 001001 1; 001000 1;"),
        read(tmp_path, "recovery matrix group=1;\n1 0 1;\n0 1;\n3 2;"),
        scr.read_histories(table).with_recoveries({"individual": [*"abd"], "session": [1, 3, 3]}),
    ]
    for data in forms:
        chances = np.exp(pointwise(scr.cjs(data, priors={"p": 0}), phi=0.6, recovery=0.5, p=1e-100)[0])
        np.testing.assert_allclose(chances, [0.2, 0.072, 1 - 0.392, 0.12, 1 - 0.32])


def test_intervals_of_zero_make_a_robust_design_and_the_last_one_counts():
    data = scr.read_histories(["10101000", "00100011"], layout="live_dead", intervals=[0, 2, 0, 1])
    model = scr.cjs(data)
    assert model.coords["session"] == ("1", "3")
    expected = 0.6**2 * 0.5 * 0.5 * 0.4 * 0.3
    assert np.exp(pointwise(model, phi=0.6, p=0.5, recovery=0.3)[0][1]) == pytest.approx(expected)


def test_a_death_after_a_year_with_no_survey_is_in_the_longer_interval():
    model = scr.cjs(scr.read_histories(["10.100", "10.010"], layout="live_dead"))
    assert np.exp(pointwise(model, phi=0.6, recovery=0.3)[0][0]) == pytest.approx((1 - 0.6**2) * 0.3)


def test_dates_of_death_fall_between_the_sessions_own_dates():
    photos = {"individual": ["a", "b"], "trap": "A", "datetime": ["2021-06-02 04:00", "2022-06-03 05:00"]}
    cameras = {"trap": "A", "x": 0, "y": 0, "start": ["2021-06-01", "2022-06-01"], "end": ["2021-06-05", "2022-06-05"]}
    data = scr.read_records(photos, cameras | {"session": [2021, 2022]})
    dead = data.with_recoveries({"individual": ["a", "b"], "date": ["2022-03-01", "2022-08-01"]}).recoveries
    assert (dead.animals["session"].tolist(), dead.last_interval) == (["2021", "2022"], 1)


def test_dates_of_death_beside_bare_years_draw_a_warning():
    data = scr.read_histories({"individual": ["a", "b"], "2020": [1, 1], "2021": [0, 1]})
    with pytest.warns(scr.DataWarning, match="1 January"):
        assert (
            data.with_recoveries({"individual": ["a"], "date": ["2021-03-01"]}).recoveries.animals["occasion"][0] == 2
        )


def test_rows_of_missed_years_give_a_covariate_that_changes():
    rows = pd.DataFrame({"individual": [*"aaabbb"], "year": [2020, 2021, 2022] * 2, "detected": [1, 0, 1, 1, 1, 0]})
    model = scr.cjs(scr.read_histories(rows.assign(mass=[1, 2, 3, 0, 5, 4])), formula="phi ~ mass", priors={"phi": 0.5})
    chance = np.exp(pointwise(model, p=0.5, phi_coef=[0.3])[0][0])
    assert chance == pytest.approx(0.25 / (1 + np.exp(-0.3)) / (1 + np.exp(-0.6)))


@pytest.mark.parametrize(
    ("histories", "options", "message"),
    [
        (["A0C", "0BB"], {"states": "AB"}, "'A0C' was seen in the unknown state 'C'"),
        (["1110", "1000"], {"layout": "live_dead"}, "seen after it was found dead"),
        (["0100", "1000"], {"layout": "live_dead"}, "never marked"),
        (["101", "100"], {"layout": "live_dead"}, "even number"),
        (["101", "100"], {"intervals": [1]}, "must be 2 numbers"),
    ],
)
def test_faulty_histories_are_refused(histories, options, message):
    with pytest.raises(scr.DataError, match=message):
        scr.read_histories(histories, **options)


def test_two_states_in_one_session_are_refused():
    with pytest.raises(scr.DataError, match="two states within session 1"):
        scr.cjs(scr.read_histories(["AB0A", "0BB0"], states="AB", intervals=[0, 1, 0]))


def test_histories_of_states_in_any_form(tmp_path):
    (tmp_path / "sites.txt").write_text("1 0 2\n2 0 2\n")
    assert scr.read_histories(tmp_path / "sites.txt", states=[1, 2]).state.sum() == 3
    (tmp_path / "sites.txt").write_text("0 1 2\n2 0 2\n")
    with pytest.raises(scr.DataError, match="a history or a header"):
        scr.read_histories(tmp_path / "sites.txt", states=[1, 2])
    assert scr.read_histories(["AA.0", "B0.A"], states=["A", "B"]).matrix.sum() == 4
    assert scr.read_histories({"history": ["NAN", "0NA"]}, states=["N", "A"]).matrix.sum() == 5
    with pytest.raises(scr.DataError, match="500 states, and the limit"):
        scr.read_histories(["010"], states=list(range(1, 501)))
