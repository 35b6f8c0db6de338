"""What a user of a release stored, and the calls that they wrote. `record.py` runs these under the release."""

import argparse
import inspect

import numpy as np
import pandas as pd
import pymc as pm
import shapely

import scr_models as scr

TRAPS = pd.DataFrame([(f"T{k}", 100 * (k // 4), 100 * (k % 4)) for k in range(16)], columns=["trap", "x", "y"])
SPACE = scr.StateSpace.from_buffer(TRAPS, 250, spacing=100).with_covariates(east=lambda x, y: (x - 150) / 128)
SEXES = {"sex": {"female": 0.5, "male": 0.5}}
VITAL, HAZARD = {"N_super": 50, "phi": 0.7, "f": 0.3}, {"N": 30, "lam0": 1, "sigma": 80}
SHORT = {"draws": 12, "chains": 2, "tune": 100}


def captures(occasions=4, **options):
    truth = {"N": 30, "p0": 0.3, "sigma": 90}
    return scr.simulate_captures(TRAPS, SPACE, truth, occasions=occasions, covariates=SEXES, seed=1, **options)


def histories():
    mass = {"mass": pm.Normal.dist(5, 1)}
    return scr.simulate_histories({"N": 50, "p": 0.3}, occasions=5, covariates=mass, seed=1)


def distances():
    rng = np.random.default_rng(1)
    line = rng.integers(6, size=40)
    table = {"Region.Label": np.where(line < 3, "N", "S"), "Area": 10, "Sample.Label": line, "Effort": 2}
    table |= {"distance": np.abs(rng.normal(0, 30, 40)).clip(0, 99), "size": rng.integers(1, 4, 40)}
    return scr.read_distances(table, width=100, area_units="km2")


def own_model():
    with pm.Model() as model:
        log_density = pm.Normal("slope") * SPACE.covariates["east"].to_numpy()
        p0, sigma = pm.Beta("p0", 2, 5), pm.LogNormal("sigma", 4.5, 0.5)
        scr.observe_captures(captures(), SPACE, p0=p0, sigma=sigma, log_density=log_density)
    return model


def counts():
    data = scr.simulate_counts(TRAPS, SPACE, {"N": 15, "lam0": 0.5, "sigma": 80}, occasions=3, seed=1)
    return scr.spatial_counts(data, SPACE, M=60, priors={"sigma": pm.Gamma.dist(mu=80, sigma=5)})


def years():
    truth = VITAL | {"p0": 0.3, "sigma": 90}
    return scr.simulate_open(TRAPS, SPACE, truth, occasions={2021: 3, 2022: 3, 2024: 3}, seed=1)


def partly_marked():
    survey = scr.simulate_mark_resight(
        TRAPS, SPACE, HAZARD | {"lam0_marking": 0.3}, marking_traps=TRAPS[::3], occasions=3, seed=1
    )
    return scr.mark_resight(survey.sightings, survey.counts, SPACE, marking=survey.marking, M=80)


def number_marked():
    survey = scr.simulate_mark_resight(TRAPS, SPACE, HAZARD, marked=8, occasions=3, seed=1)
    return scr.mark_resight(survey.sightings, survey.counts, SPACE, marked=8, M=80)


def several(linked):
    plans = {"cameras": captures(), "lines": distances()}
    plans["nets"] = scr.simulate_captures(TRAPS[::2], SPACE, HAZARD, occasions=3, detector="multi", seed=1)
    truth = {"N": 40, "p0_cameras": 0.3, "lam0_nets": 0.3, "sigma": 80, "sigma_lines": 40}
    truth["size_lines_share"] = [0.5, 0.25, 0.25]
    return scr.simulate_integrated(plans, SPACE, truth, linked=linked, seed=1)


def own_surveys():
    surveys = several(linked=True)
    with pm.Model() as model:
        reach = pm.Gamma("reach", mu=80, sigma=30)
        scr.Population(SPACE).observe(
            cameras=scr.Traps(surveys["cameras"], sigma=reach), lines=scr.Transects(surveys["lines"])
        )
    return model


def heavier_males():
    rng = np.random.default_rng(1)
    male = rng.random(120) < 0.5
    table = {"history": [f"{code:04b}" for code in rng.integers(1, 16, 120)], "sex": np.where(male, "m", "f")}
    return scr.read_histories(table | {"mass": rng.lognormal(2 + 0.6 * male, 0.3)})


def bursts():
    rows = captures().captures
    rows["count"] = np.random.default_rng(1).geometric(0.25, len(rows))
    walk = 150 + 10 * np.random.default_rng(1).normal(size=(200, 2)).cumsum(axis=0)
    fixes = pd.DataFrame(walk, columns=["x", "y"]).assign(individual="collar")
    return scr.read_captures(rows, TRAPS, detector="count").with_telemetry(fixes, linked=False)


def staged():
    truth = VITAL | {"p0": 0.4, "sigma": 90, "leave": 0.2, "p_classified": 0.7, "transition": [[0.7, 0.3], [0.4, 0.6]]}
    options = {"states": "AB", "emigration": "random", "collars": 0.3}
    return scr.simulate_open(TRAPS, SPACE, truth, occasions={1: 3, 2: 3, 3: 3}, seed=1, **options)


def monitored():
    sites = {"year": [2021, 2022, 2024]}
    lines = scr.simulate_distances({"D": 50, "sigma": 40}, width=100, effort=[1, 1, 1], sites=sites, seed=1)
    truth = VITAL | {"p0_cameras": 0.3, "p0_snags": 0.1, "sigma": 90, "sigma_lines": 40}
    return scr.simulate_open({"cameras": years(), "snags": years(), "lines": lines}, SPACE, truth, seed=1)


def pooled():
    truth = HAZARD | {"p_identified": 0.6}
    surveys = {"cameras": scr.simulate_captures(TRAPS, SPACE, truth, detector="count", occasions=3, seed=1)}
    surveys["plates"] = scr.simulate_counts(TRAPS[::2], SPACE, HAZARD, occasions=3, detector="presence", seed=1)
    return scr.integrated(surveys, SPACE, formula="p_identified ~ T", M=80)


MODELS = {
    "staged": lambda: scr.scr_open(staged(), SPACE, emigration="random", formula="phi ~ state"),
    "monitored": lambda: scr.scr_open(monitored(), SPACE, formula="f ~ density"),
    "spatial_cjs": lambda: scr.scr_open(years(), SPACE, given="first_capture", transients=True),
    "entries": lambda: scr.jolly_seber(years(), recruitment="entry"),
    "pooled": pooled,
    "revisited": lambda: scr.distance_sampling(
        scr.simulate_distances({"N": 40, "sigma": 50, "available": 0.6}, width=100, effort=[1] * 8, visits=3, seed=1),
        adjustments=[4],
        series="hermite",
    ),
    "joint_covariates": lambda: scr.m0(heavier_males(), formula="p ~ sex + mass"),
    "bursts_and_tracks": lambda: scr.scr_discrete(bursts(), SPACE),
    "box_traps": lambda: scr.scr_discrete(
        scr.simulate_captures(TRAPS, SPACE, HAZARD | {"N": 80}, occasions=4, detector="single", seed=1), SPACE
    ),
    "missing_year": lambda: scr.cjs(
        scr.read_histories(["11.10", "10.01", "01.11", "11.00", "10.10"] * 6), formula="phi ~ I(age > 0)"
    ),
    "integrated": lambda: scr.integrated(several(linked=True), SPACE),
    "flanks": lambda: scr.scr_discrete(captures(flanks=True), SPACE),
    "unidentified": lambda: scr.scr_discrete(
        scr.simulate_captures(TRAPS, SPACE, HAZARD | {"p_identified": 0.6}, detector="count", occasions=3, seed=1),
        SPACE,
        M=80,
    ),
    "flanks_and_lines": lambda: scr.integrated({"cameras": captures(flanks=True), "lines": distances()}, SPACE),
    "two_observers": lambda: scr.distance_sampling(
        scr.simulate_distances(
            {"N": 80, "sigma": 50, "p0": 0.8, "p0_coef": [-0.01]}, width=100, effort=5, observers="independent", seed=1
        )
    ),
    "states": lambda: scr.cjs(
        scr.simulate_open_histories(
            VITAL | {"p": 0.5, "recovery": 0.4, "transition": [[0.7, 0.3], [0.4, 0.6]]}, sessions=4, states="AB", seed=1
        )
    ),
    "unlinked": lambda: scr.integrated(several(linked=False), SPACE, linked=False),
    "own_surveys": own_surveys,
    "m0_sessions": lambda: scr.m0(captures({"a": 3, "b": 4})),
    "m0": lambda: scr.m0(histories()),
    "mt": lambda: scr.mt(histories()),
    "mb": lambda: scr.mb(histories(), M=np.inf),
    "mh": lambda: scr.mh(histories(), mixture="beta", M=300),
    "individual_covariate": lambda: scr.individual_covariate(histories(), "mass"),
    "distance_sampling": lambda: scr.distance_sampling(distances(), formula="sigma ~ size"),
    "scr0": lambda: scr.scr0(captures(), buffer=250),
    "scr_discrete": lambda: scr.scr_discrete(captures({"a": 3, "b": 4}), SPACE, formula=["p0 ~ b", "sigma ~ sex"]),
    "scr_inhomogeneous": lambda: scr.scr_inhomogeneous(captures(), SPACE, "D ~ east + I(east**2)"),
    "least_cost": lambda: scr.scr_discrete(captures(), SPACE, formula="cost ~ east"),
    "spatial_counts": counts,
    "point_process": lambda: scr.point_process(scr.simulate_points(SPACE, {"N": 30}, seed=1), SPACE, "D ~ east"),
    "custom": own_model,
    "smooth": lambda: scr.scr_discrete(captures(), SPACE, formula=["D ~ sex + s(east, k=4)", "p0 ~ (1 | t)"]),
    "cjs": lambda: scr.cjs(years(), formula="phi ~ session"),
    "jolly_seber": lambda: scr.jolly_seber(scr.simulate_open_histories(VITAL | {"p": 0.5}, sessions=4, seed=1)),
    "scr_open": lambda: scr.scr_open(years(), SPACE, movement="normal"),
    "searches": lambda: scr.scr_discrete(
        scr.simulate_searches(shapely.box(0, 0, 300, 200), SPACE, HAZARD, seed=1), SPACE
    ),
    "telemetry": lambda: scr.scr_discrete(captures(collars=2, fixes=5), SPACE, formula="use ~ east"),
    "mark_resight": partly_marked,
    "number_marked": number_marked,
    "unpredictable": lambda: scr.scr_inhomogeneous(captures(), SPACE, "D ~ I(east - east.mean())"),
    "cosines": lambda: scr.distance_sampling(distances(), adjustments=[2], multipliers={"rate": pm.Gamma.dist(40, 40)}),
    "transects": lambda: scr.distance_sampling(distances(), formula="D ~ stratum", counts="negative_binomial"),
}


def numbers(idata):
    """What a user reads from a fit, as lists of numbers by name."""
    table = scr.summary(idata)
    results = {f"summary {row}": table.loc[row, ["mean", "sd", "lower", "upper"]] for row in table.index}
    if "log_likelihood" in idata.children:
        results["waic"] = scr.waic(idata).elpd_i
    has_cells = "scr_model" in idata.children and "cell" in idata["latent"] and "N" in idata["posterior"]
    if has_cells and idata["scr_model"].attrs["model"] in MAPPED:
        for kind in ("realised", "expected"):
            surface = scr.density_surface(idata, kind)
            results[f"{kind} map"] = np.ravel(surface["mean"])[:: surface["mean"].size // 20]
            results[f"{kind} region"] = scr.region_abundance(idata, shapely.box(0, 0, 230, 300), kind)["N"]
    return {name: np.ravel(np.asarray(values, dtype=float)).tolist() for name, values in results.items()}


MAPPED = ("scr0", "scr_discrete", "scr_inhomogeneous", "spatial_counts", "point_process", "custom")
MAPPED += ("scr_open", "mark_resight", "integrated", "own_surveys")


def paired_captures(seed=0):
    """Two captures for each animal, so that the survey's sums are exact on any machine."""
    first = np.random.default_rng(seed).integers(12, size=14)
    rows = {"individual": np.tile(np.arange(14), 2), "occasion": np.repeat([1, 2], 14)}
    rows |= {"trap": [f"T{k}" for k in (*first, *first + 4)], "sex": ["f", "m"] * 14}
    return scr.read_captures(rows, TRAPS, occasions=3)


def fit_many(path, executor):
    data = paired_captures()
    models = {
        "mb": scr.mb(data, M=100),
        "east": scr.scr_inhomogeneous(data, SPACE, ["D ~ east", "sigma ~ sex"], M=500),
    }
    return scr.fit_many(models, random_seed=1, path=path, executor=executor, **SHORT)


def study(path, executor, replicates):
    def simulate(seed):
        return scr.simulate_histories({"N": 80, "p": 0.3}, occasions=5, seed=seed), {"N": 80, "p": 0.3}

    options = {"executor": executor, "path": path, "progressbar": False}
    return scr.simulation_study(simulate, scr.m0, replicates=replicates, draws=100, **options)


def curved_study(path, executor, replicates):
    def model(data):
        return scr.scr_inhomogeneous(data, SPACE, "D ~ east + I(east**2)", M=500)

    options = {"executor": executor, "path": path, "progressbar": False, "method": "mle"}
    return scr.simulation_study(
        lambda seed: (paired_captures(seed), {"E_N": 40}), model, replicates=replicates, **options
    )


def arguments(function):
    return [
        [name, parameter.kind.name, None if parameter.default is parameter.empty else repr(parameter.default)]
        for name, parameter in inspect.signature(function).parameters.items()
    ]


def flags():
    """Each command's flags and positional arguments, with their defaults and choices."""
    from scr_models.cli.flags import parser as command_line

    (commands,) = (action for action in command_line()._actions if isinstance(action, argparse._SubParsersAction))
    return {
        command: {
            (action.option_strings or [action.dest])[-1]: [str(action.default), list(action.choices or [])]
            for action in parser._actions
        }
        for command, parser in commands.choices.items()
    }
