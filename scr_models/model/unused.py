"""Records that a survey carries beside its captures, and that a model may have no use for."""

from collections.abc import Collection

from scr_models.data.captures import Captures
from scr_models.data.histories import Histories
from scr_models.errors import warn

OF_LIVES = ("recoveries", "states", "fates")
UNUSED = {
    "recoveries": "This model is of a closed population, so the recoveries are not used. To use them, fit an open "
    "model.",
    "states": "This model is of a closed population, so the states are not used. To use them, fit an open model.",
    "fates": "This model is of a closed population, so the fates are not used. To use them, fit an open model.",
    "unidentified": "This model does not use the unidentified detections. To use them, fit scr0, scr_discrete, "
    "scr_inhomogeneous or mark_resight.",
    "flanks": "This model takes each left flank and each right flank for an animal, so one may be counted twice, which "
    "inflates density. Keep the animals of one flank, or fit scr0, scr_discrete or scr_inhomogeneous.",
}


def point_out_unused(data: object, used: Collection[str] = ()) -> None:
    for name, message in UNUSED.items():
        if isinstance(data, Captures | Histories) and vars(data).get(name) and name not in used:
            warn(message)
