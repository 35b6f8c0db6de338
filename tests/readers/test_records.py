"""Dated records and deployments."""

import pytest
from random_surveys import assert_same_while_running, dated, random_survey

import scr_models as scr

CAMERAS = {
    "trap": ["A", "B"],
    "x": [0, 900],
    "y": [0, 0],
    "start": ["2024-03-01", "2024-03-02 18:00"],
    "end": ["2024-03-06"] * 2,
}
PHOTO = {"individual": ["F1"], "trap": ["A"], "datetime": ["2024-03-02 04:10"]}


@pytest.mark.parametrize(
    ("seed", "form"), list(enumerate(["%Y-%m-%d %H:%M", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M %p", "%d %b %Y %H:%M"]))
)
@pytest.mark.parametrize("reader", [scr.read_records, scr.read_camtrapr])
def test_dated_records(seed, form, reader, tmp_path):
    data = random_survey(seed)
    records, periods = dated(data)
    if reader is scr.read_camtrapr:
        records = records.set_axis(["Individual", "Station", "DateTimeOriginal", "sex"], axis=1)
        periods = periods.set_axis(["Station", "utm_x", "utm_y", "Setup_date", "Retrieval_date"], axis=1)
    for name, frame in {"records": records, "periods": periods}.items():
        frame.to_csv(tmp_path / f"{name}.csv", index=False, date_format=form)
    assert_same_while_running(reader(tmp_path / "records.csv", tmp_path / "periods.csv", start="2024-01-13"), data)


def test_partial_days_gaps_and_a_late_start_count_as_effort():
    gap = {"Problem1_from": ["2024-03-03", None], "Problem1_to": ["2024-03-03", None]}
    data = scr.read_records(PHOTO, CAMERAS | gap, occasion_length=2)
    assert data.layouts[0].effort.tolist() == [[1, 0.5, 1], [0.125, 1, 1]]
    with pytest.raises(scr.DataError, match="when trap 'A' was off"):
        scr.read_records(PHOTO | {"datetime": ["2024-03-03 10:00"]}, CAMERAS | gap)


def test_the_order_of_day_and_month_is_never_guessed():
    photo = PHOTO | {"datetime": ["04/03/2024 10:00"]}
    with pytest.raises(scr.DataError, match="day-first or month-first"):
        scr.read_records(photo, CAMERAS)
    assert scr.read_records(photo, CAMERAS, dayfirst=True).captures["occasion"].tolist() == [4]


def test_times_of_day_in_their_own_columns_count():
    cameras = CAMERAS | {"start": ["2024-03-01"] * 2, "setup_time": ["1800", "06:00"], "end_time": ["12:00", "6 PM"]}
    assert scr.read_records(PHOTO, cameras).layouts[0].effort.sum(axis=1).tolist() == [4.75, 5.5]


def test_a_chosen_species_keeps_its_other_spellings():
    photos = {"individual": list("abc"), "trap": ["A"] * 3, "datetime": PHOTO["datetime"] * 3}
    assert scr.read_records(photos | {"species": ["Red fox", "red_fox", "Badger"]}, CAMERAS, species="RED FOX").n == 2
