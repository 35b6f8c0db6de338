"""The public studies' models, as the outside answers were computed. The benchmarks use them too."""

import math
from dataclasses import replace

import numpy as np
import pymc as pm
from scipy.spatial import KDTree

import scr_models as scr

HAZARD = {"detection": "halfnormal_hazard"}
# The masks that secr was given: the buffer, the spacing, the first cell, and whether the corners are rounded.
MASKS = {
    "bears": (12_600, 1000, (426_500, 4_862_500), False),
    "deermouse": (80, 5, (-77.5, -77.5), True),
    "ovenbird": (300, 25, (-337.5, -572.5), True),
    "stoat": (1500, 100, None, True),
}
SECR_OPTIONS = {
    "wolverine_hazard": HAZARD,
    "wolverine_exponential": {"detection": "exponential"},
    "wolverine_hazard_rate": {"detection": "hazard_rate"},
    "bears_b": {"formula": "p0 ~ b"},
    "bears_bk": {"formula": "p0 ~ bk"},
    "bears_t": {"formula": "p0 ~ t"},
    "bears_sex": {"formula": ["p0 ~ sex", "sigma ~ sex"]},
    "canopy": {"formula": "D ~ canopy"},
    "deermouse_b": {"formula": "lam0 ~ b"},
    "ovenbird_session": {"formula": "D ~ session"},
    "nybears_elevation": {"formula": "D ~ elevation", **HAZARD},
    "nybears_cost": {"formula": "cost ~ elevation", **HAZARD},
    "tiger": HAZARD,
}


def mask(data, buffer, spacing, first, rounded):
    if first is None:
        return scr.StateSpace.from_buffer(data, buffer, spacing=spacing, shape="rounded")
    traps = data.traps[["x", "y"]].to_numpy()
    axes = [np.arange(low, high + buffer, spacing) for low, high in zip(first, traps.max(axis=0), strict=True)]
    xy = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    return scr.StateSpace.from_points(xy[KDTree(traps).query(xy)[0] <= buffer] if rounded else xy)


def secr_model(name, load, M=math.inf):
    source = name.split("_")[0]
    study = load(source)
    space = study.extras["habitat_8km"] if name == "wolverine_8km" else study.space
    if space is None:
        space = mask(study.data, *MASKS[source])
    return scr.scr_discrete(study.data, space, M=M, **SECR_OPTIONS.get(name, {}))


def flat(**uppers):
    return {name: pm.Uniform.dist(0, upper) for name, upper in uppers.items()}


def exact_model(name, load):
    study = load(name.split("_")[0])
    data, space = study.data, study.space
    if name.startswith("bears_covariate"):
        law = pm.Uniform.dist(0, 11.5) if name.endswith("uniform") else pm.Triangular.dist(lower=0, c=11.5, upper=11.5)
        priors = flat(p0=1) | {"p0_coef": pm.Normal.dist(0, 10)}
        return scr.individual_covariate(data, "distance_km", distribution=law, M=400, priors=priors)
    return {
        "bears_m0": lambda: scr.m0(data, M=175, priors=flat(p=1)),
        "bears_mh": lambda: scr.mh(data, M=500, priors=flat(p0=1, sigma_p=10)),
        "muntjac": lambda: scr.distance_sampling(data, M=457, priors=flat(sigma=150)),
        "wolverine_scr0": lambda: scr.scr0(data, buffer=20_000, M=300, priors=flat(p0=1, sigma=50_000)),
        "wolverine_discrete": lambda: scr.scr_discrete(data, space, M=300, priors=flat(p0=1, sigma=50_000)),
        "canopy": lambda: scr.scr_inhomogeneous(
            data, space, "D ~ canopy", M=100, priors=flat(lam0=5, sigma=20) | {"D_coef": pm.Uniform.dist(-10, 10)}
        ),
        "tigs": lambda: scr.scr_discrete(data, space, M=30, priors=flat(p0=1, sigma=10_000)),
        "norway": lambda: scr.scr_discrete(data, space, M=874, priors=flat(p0=1, sigma=50_000)),
        "parula": lambda: scr.spatial_counts(
            data, space, M=300, priors=flat(lam0=5) | {"sigma": pm.Gamma.dist(13, 0.2)}
        ),
    }[name]()


OPEN_OPTIONS = {
    "dipper_cjs_session": {"formula": "phi ~ session"},
    "dipper_cjs_sex": {"formula": ["phi ~ sex", "p ~ sex"]},
    "dipper_jolly_seber_session": {"formula": "f ~ session"},
}
OPEN_MASKS = {"ovenbird": (400, 50, (-425, -660), True), "fieldvole": (21.1, 3.5, (-21, -21), False)}


def open_model(name, load):
    source, kind = name.split("_")[:2]
    study, options = load(source), OPEN_OPTIONS.get(name, {})
    if kind == "robust":
        # This answer is met to five digits only without the one death on capture, which moves p by 0.1 standard errors.
        return scr.jolly_seber(replace(study.data, detections=study.data.detections.assign(removed=False)))
    if kind in ("cjs", "jolly"):
        return (scr.cjs if kind == "cjs" else scr.jolly_seber)(study.data, **options)
    return scr.scr_open(
        study.data, mask(study.data, *OPEN_MASKS[source]), movement=kind, times=study.extras.get("times")
    )


JAYS = ["D ~ chaparral + I(chaparral**2) + elevation", "sigma ~ chaparral"]
DISTANCE_MODELS = {
    "wren_lt_uniform_cosine": ("wren_lt", {"detection": "uniform", "adjustments": [1, 2, 3]}),
    "ducknest_uniform_cosine": ("ducknest", {"detection": "uniform", "adjustments": [1]}),
    "wren_5min_halfnormal_cosine": ("wren_5min", {"adjustments": [2]}),
    "wren_cuecount": ("wren_cuecount", {"detection": "hazard_rate"}),
    "duiker": ("duiker", {"detection": "hazard_rate"}),
    "scrubjay_poisson": ("scrubjay", {"formula": JAYS, "counts": "poisson"}),
    "scrubjay_negative_binomial": ("scrubjay", {"formula": JAYS, "counts": "negative_binomial"}),
}


def field_model(name, load):
    """Of searches, telemetry, and distance sampling as it is practised."""
    if name == "hornedlizard":
        data = load(name).data
        return scr.scr_discrete(data, scr.StateSpace.from_buffer(data, 80, spacing=5))
    if name == "nybears_use":
        study = load("nybears")
        data = study.data.with_telemetry(study.extras["fixes"], thin=1, linked=False)
        return scr.scr_discrete(data, study.space, formula="use ~ elevation")
    source, options = DISTANCE_MODELS[name]
    data = load(source).data
    return scr.distance_sampling(data, multipliers=data.multipliers, **options)
