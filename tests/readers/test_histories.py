"""Capture histories."""

import numpy as np
import pandas as pd
import pytest
from random_surveys import SEEDS

import scr_models as scr


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (["0101", "0000"], "row 2.*all zero"),
        (["0101", "011", "1100"], "row 2.*unequal length"),
        (["0101", "0201"], "only 0 and 1"),
        (pd.DataFrame({"history": [101, 1100]}), "lose their leading zeros"),
        ({"individual": ["a", "a"], "history": ["01", "10"]}, "two histories"),
    ],
)
def test_faulty_histories(table, message):
    with pytest.raises(scr.DataError, match=message):
        scr.read_histories(table)


@pytest.mark.parametrize("seed", SEEDS)
def test_histories_in_every_form(seed, tmp_path):
    data = scr.simulate_histories({"N": 30, "p": 0.4}, occasions=5, seed=seed)
    names, strings = data.animals["individual"], ["".join(map(str, row)) for row in data.matrix]
    animal, occasion = np.nonzero(data.matrix)
    (tmp_path / "h.inp").write_text(
        "/* a title */\n" + "".join(f"/* {a} */ {h} 1;\n" for a, h in zip(names, strings, strict=True))
    )
    (tmp_path / "h.txt").write_text("\n".join(strings))
    for read in (
        scr.read_histories(strings),
        scr.read_histories(tmp_path / "h.txt"),
        scr.read_histories(data.matrix),
        scr.read_histories(pd.DataFrame(data.matrix, columns=[f"t{k + 1}" for k in range(5)]).assign(ID=names)),
        scr.read_histories({"individual": names[animal], "occasion": occasion + 1}, occasions=5),
        scr.read_mark(tmp_path / "h.inp"),
    ):
        np.testing.assert_array_equal(read.matrix, data.matrix)
