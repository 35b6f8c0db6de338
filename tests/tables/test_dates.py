"""Dates and times."""

import numpy as np
import pytest

import scr_models as scr
from scr_models.tables.dates import read_moments

NOON = np.datetime64("2024-03-14").astype(int) + 0.5


def day_of(text, dayfirst=None):
    return read_moments(scr.read_table({"when": [text]}), {"when": None}, dayfirst)[0].days[0]


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-14 1200",
        "2024:03:14 12:00:00",
        "14-Mar-24 12h00",
        "March 14, 2024 12 PM",
        "3/14/2024 12:00",
        "20240314T1200",
    ],
)
def test_usual_spellings(text):
    assert day_of(text) == NOON


@pytest.mark.parametrize(
    ("text", "message"),
    [("0224-03-14", "impossible year"), ("2024-02-30", "not a date"), ("2024-03-14 25:10", "time of day is unclear")],
)
def test_impossible_ones_are_refused_by_row(text, message):
    with pytest.raises(scr.DataError, match=f"row 1.*{message}"):
        day_of(text)
