"""What a user says of an open population, beside its formulas."""

from typing import NamedTuple

from scr_models.data.seasons import Seasons
from scr_models.errors import DataError, choose
from scr_models.likelihood.kernel.convolution import MOVEMENTS
from scr_models.parts.open.times import Times

EMIGRATION = {"random": ("leave",), "markov": ("leave", "stay_away")}
RECRUITMENT = {"per_animal": "f", "entry": "entry"}


class LifeOptions(NamedTuple):
    times: Times = None
    is_conditional: bool = False  # on each animal's first capture
    movement: str | None = None
    emigration: str | None = None
    transients: bool = False
    recruitment: str = "per_animal"
    seasons: Seasons | None = None  # in a simulation, a stand-in for the lives that are yet to be drawn


def life_options(
    times: Times, given: str | None, movement: str | None, emigration: str | None, transients: bool, recruitment: str
) -> LifeOptions:
    is_conditional = given is not None and bool(choose("thing to be given", given, ["first_capture"]))
    recruitment = choose("recruitment", recruitment, RECRUITMENT)
    if is_conditional and recruitment != "per_animal":
        raise DataError("Given each animal's first capture, nothing shows recruitment. Leave recruitment= out.")
    if transients and not is_conditional:
        raise DataError(
            "Transients are a share of the newly marked animals, so they need given='first_capture'. Pass that."
        )
    return LifeOptions(
        times,
        is_conditional,
        None if movement is None else choose("movement", movement, MOVEMENTS),
        choose("emigration", str(emigration).lower(), EMIGRATION) if emigration else None,
        bool(transients),
        recruitment,
    )
