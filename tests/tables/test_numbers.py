"""Values that cannot be meant."""

import numpy as np
import pytest
from helpers import grid_traps

import scr_models as scr
from scr_models.tables.numbers import no_data_codes

CELLS = grid_traps(4)[["x", "y"]].assign(depth=np.linspace(2, 30, 16))


@pytest.mark.parametrize("code", [-9999, -32768, -3.4e38])
def test_a_certain_code_is_refused_once_a_formula_names_it(code):
    space = scr.StateSpace.from_points(CELLS.assign(depth=CELLS["depth"].mask(CELLS.index == 5, code)))
    with pytest.raises(scr.DataError, match=r"row 6.*(no data|no survey can mean)"):
        scr.point_process(space.xy, space, "D ~ depth")


def test_a_likely_code_is_pointed_out_only_where_it_stands_apart():
    space = scr.StateSpace.from_points(CELLS.assign(depth=CELLS["depth"].mask(CELLS.index == 5, 999)))
    with pytest.warns(scr.DataWarning, match="row 6: depth is 999"):
        scr.point_process(space.xy, space, "D ~ depth")
    assert not np.any(no_data_codes(np.array([650.0, 999, 1200])))
