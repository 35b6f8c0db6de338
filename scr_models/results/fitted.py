"""A fit's draws with its family, for everything that is computed from them."""

import xarray as xr

from scr_models.modelling.draws import Draws
from scr_models.modelling.family import Family
from scr_models.storage.archive import family_in, require_fit


class Fitted(Draws):
    def __init__(self, idata: xr.DataTree, family: Family | None = None) -> None:
        require_fit(idata)
        self.family = family or family_in(idata)
        super().__init__(idata, self.family.support, self.family.all_parameters)
