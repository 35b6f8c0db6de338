"""The unit of each quantity that a fit reports."""

from scr_models.data.distances import Distances
from scr_models.data.points import Points
from scr_models.models.description import Description


def unit_of(name: str, description: Description) -> str:
    things = {Distances: "groups", Points: "points"}.get(type(description.data), "animals")
    things = "individuals" if "_individuals" in name else things
    name, words = name.removesuffix("_centred"), name.removeprefix("E_").split("_")
    if name.endswith("_coef") and (predictor := description.predictors.get(name.removesuffix("_coef"))):
        return f"{predictor.link} {predictor.name} per unit of the term"
    if words[0] in ("N", "D", "D0"):
        return things if words[0] == "N" else f"{things} per km²"
    if name == "sigma":
        return description.data.units + (" of cost-weighted path" if "cost" in description.predictors else "")
    own = {
        "p": "probability per occasion",
        "p0": "probability per unit of effort",
        "lam0": "detections per unit of effort",
    }
    own |= {"psi": "probability", "sigma_p": "logit", "home_range_area": "km²", "share": "share"}
    return own.get(name, "share" if name.endswith("_share") else "")
