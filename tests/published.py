"""The public studies' models, as the outside answers were computed. The benchmarks use them too."""

import math

import pymc as pm

import scr_models as scr

HAZARD = {"detection": "halfnormal_hazard"}
# The peers' masks are rounded buffers about these sizes: buffer, spacing.
MASKS = {"bears": (15_000, 1000), "deermouse": (100, 5), "ovenbird": (400, 25), "stoat": (1500, 100)}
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


def secr_model(name, load, M=math.inf):
    source = name.split("_")[0]
    study = load(source)
    space = study.extras["habitat_8km"] if name == "wolverine_8km" else study.space
    if space is None:
        space = scr.StateSpace.from_buffer(study.data, MASKS[source][0], spacing=MASKS[source][1], shape="rounded")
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
