"""The unit of each quantity that a fit reports."""

from scr_models.model.notes import Units
from scr_models.model.specification import Specification

UNITS = {
    "p": "probability per occasion",
    "p0": "probability per unit of effort",
    "lam0": "detections per unit of effort",
    "lam0_marking": "captures per unit of effort",
    "psi": "probability",
    "p_identified": "probability per detection",
    "p_detected": "probability of being detected at all",
    "effective_area": "km²",
    "sigma_p": "logit",
    "home_range_area": "km²",
    "share": "share",
    "phi": "survival per unit of time",
    "f": "recruits per animal and unit of time",
    "recovery": "probability that a death is reported",
    "leave": "probability over the usual interval",
    "stay_away": "probability over the usual interval",
    "transition": "probability over the usual interval",
    "transient": "share of newly marked animals",
    "growth": "ratio over the interval",
}


def unit_of(name: str, spec: Specification) -> str:
    stated = {parameter.name: parameter.unit for parameter in spec.parameters if parameter.unit is not None}
    stated |= {name: unit for note in spec.notes(Units) for name, unit in note.by_name.items()}
    if (unit := stated.get(name, stated.get(f"{name}_centred"))) is not None:
        return unit
    predictors = spec.predictors
    things = "individuals" if "_individuals" in name else spec.population.extent.things
    things = "things counted" if name.endswith("_counted") else things
    name, first_word = name.removesuffix("_centred").removesuffix("_by_interval"), name.removeprefix("E_").split("_")[0]
    if name.endswith("_coef") and (predictor := predictors.get(name.removesuffix("_coef"))):
        return f"{predictor.link} {predictor.name} per unit of the term"
    for predictor in predictors.values():
        if any(name in (pool.sd, pool.z, f"{pool.stem}_effect") for pool in predictor.pools):
            return "" if name.endswith("_z") else f"{predictor.link} {predictor.name}"
        if name == f"{predictor.name}_sd":
            return f"{predictor.link} {predictor.name}"
    if first_word in ("N", "recruits", "D", "D0"):
        return things if first_word in ("N", "recruits") else f"{things} per km²"
    if name in ("sigma", "dispersal"):
        return spec.data.units + (" of cost-weighted path" if "cost" in predictors else "")
    return UNITS.get(name, "share" if name.endswith("_share") else "")
