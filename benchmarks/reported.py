"""Whether each reported number is calibrated: python -m benchmarks.reported REPLICATES [SCENARIO ...]

The surveys come from `nature`. Each row of a summary, each trend and region, and each sentence of the report is a claim
with a 95% interval, and is set against what was true.
"""

import argparse
import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import shapely
from scipy import stats

import scr_models as scr
from benchmarks import analyses, nature
from benchmarks.analyses import Analysis
from benchmarks.nature import AREA, MALES, MASS, MASS_SD, SIDE, Field, Life
from scr_models.reporting import words
from scr_models.results.fitted import Fitted
from scr_models.studies.jobs import IN_A_JOB, run_jobs

Truth = dict[str, Any]
Rng = np.random.Generator

# The model's own: a share of M, a baseline at the covariates' mean, and shares of whichever sizes happened to be seen.
NOT_OF_NATURE = re.compile(r"psi|.*_centred|size_.*_share")
HAZARD = {"detection": "halfnormal_hazard"}
CULLED = Life(150, (2018, 2019, 2020, 2022), phi=0.8, f=0.25)
WEST = 320.0


class Scenario(NamedTuple):
    analysis: Analysis
    truth: Truth  # by the name of each quantity in the summary
    sentences: list[str]  # the quantity that each interval in the report's estimate speaks of, in order
    animals: pd.DataFrame | None = None  # where the fit has a map
    forest: float = 0.0


def _each(sessions: int, *names: str) -> list[str]:
    return [f"{name}:{session}" for session in range(sessions) for name in names]


def closed(factory: str, rng: Rng) -> Scenario:
    features = {"m0": {}, "mt": {"uneven": True}, "mb": {}, "mh": {"by_boldness": 0.7, "occasions": 10}}
    features["individual_covariate"] = {"by_mass": 0.15}
    field = nature.ringing(rng, Life(200), **({"uneven": False, "removal": 0.1} | features[factory]))
    effort = field.tables["occasions"]["effort"].to_numpy()
    truth = field.truth | {"p0": 0.3, "sigma_p": 0.7, "p_coef": 0, "mass_mu": MASS, "mass_sd": MASS_SD}
    options = {"covariate": "mass"} if factory == "individual_covariate" else {}
    if factory == "mt":
        odds = 0.7 ** -(effort / effort.mean()) - 1
        truth |= {"p": odds[0] / (1 + odds[0]), "p_coef": np.log(odds[1:] / odds[0])}
    if options:
        truth |= {"p0": 1 / (1 + 7 / 3 * np.exp(0.15 * MASS)), "p0_coef": 0.15}
    return Scenario(Analysis(factory, analyses.histories, field.tables, {}, options), truth, ["N"])


def open_histories(factory: str, rng: Rng) -> Scenario:
    """A robust design under a cull, with falling effort and a missing year."""
    field = nature.ringing(rng, CULLED, occasions=3, removal=0.25)
    sentences = ["phi"] if factory == "cjs" else [*_each(4, "N"), "phi", "f"]
    return Scenario(Analysis(factory, analyses.histories, field.tables), field.truth, sentences)


def _spatial(factory: str, field: Field, forest: float, reading: dict[str, Any], **options: Any) -> Scenario:
    read = {"spatial_counts": analyses.counts, "mark_resight": analyses.resightings}.get(factory, analyses.captures)
    expected = field.truth["E_N"]
    at_zero = expected[0] / AREA / np.exp(forest * nature.habitat()["forest"]).mean()
    truth = {"D0": at_zero, "E_N_total": expected.sum(), "home_range_area": np.pi * stats.chi2.ppf(0.95, 2) * 0.055**2}
    truth |= {"D_coef": [forest] * bool(forest) + list(np.log(expected[1:] / expected[0]))}
    sentences = _each(len(expected), "N", "D") + ["phi", "f"] * (factory == "scr_open")
    return Scenario(
        Analysis(factory, read, field.tables, reading, options), field.truth | truth, sentences, field.animals, forest
    )


def scr0(factory: str, rng: Rng) -> Scenario:
    return _spatial(factory, nature.searching(rng, Life(80)), 0, {}, buffer=nature.MARGIN)


def scr_discrete(factory: str, rng: Rng) -> Scenario:
    """A decline under falling effort, at traps that kill."""
    field = nature.trapping(rng, Life(150, (2020, 2021), change=0.7), detector="multi", removal=0.1)
    return _spatial(factory, field, 0, {"detector": "multi"}, formula="D ~ session")


def scr_inhomogeneous(factory: str, rng: Rng) -> Scenario:
    """Density follows the forest, and each sex is counted."""
    field = nature.trapping(rng, Life(150, forest=0.6))
    scenario = _spatial(factory, field, 0.6, {}, formula=["D ~ forest", "sigma ~ sex"], **HAZARD)
    shares, counts = np.array([1 - MALES, MALES]), field.animals["sex"].value_counts().sort_index().to_numpy()
    by_class = {
        "N_by_class": counts,
        "D_by_class": counts / AREA,
        "E_N_by_class": 150 * shares,
        "E_D_by_class": 150 * shares / AREA,
    }
    return scenario._replace(truth=scenario.truth | by_class | {"sigma_coef": 0, "sex_share": shares})


def scr_open(factory: str, rng: Rng) -> Scenario:
    field = nature.trapping(rng, CULLED._replace(abundance=100), occasions=3, removal=0.25)
    return _spatial(factory, field, 0, {}, **HAZARD)


def spatial_counts(factory: str, rng: Rng) -> Scenario:
    """Counts say little, so what is true is drawn from the priors."""
    field = nature.counting(rng, Life(rng.beta(8, 24) * 100))
    priors = {"sigma": 55, "lam0": 0.4, "psi": pm.Beta.dist(8, 24)}
    return _spatial(factory, field, 0, {}, priors=priors, M=100)


def mark_resight(factory: str, rng: Rng) -> Scenario:
    return _spatial(factory, nature.resighting(rng, Life(60)), 0, {}, M=200)


def point_process(factory: str, rng: Rng) -> Scenario:
    scenario = _spatial(factory, nature.mapping(rng, Life(100, forest=0.6)), 0.6, {}, formula="D ~ forest")
    return scenario._replace(analysis=scenario.analysis._replace(read=analyses.points))


def integrated(factory: str, rng: Rng) -> Scenario:
    """The transects count groups, and the others count animals."""
    scenario = _spatial(factory, nature.combining(rng, Life(100, forest=0.6)), 0.6, {}, formula="D ~ forest")
    return scenario._replace(analysis=scenario.analysis._replace(read=analyses.several))


def _strata(field: Field) -> Truth:
    truth, size, area = field.truth, field.truth["size"], field.truth["areas"].sum()
    covered, totals = truth["covered"].sum(), truth["D_by_stratum"] * truth["areas"]
    expected = truth["D_by_stratum"] @ truth["covered"]
    groups = {
        "D_by_stratum": truth["D_by_stratum"],
        "N_by_stratum": totals,
        "N_all_strata": totals.sum(),
        "D_all_strata": totals.sum() / area,
    }
    groups |= {f"{name[0]}_robust{name[1:]}": value for name, value in groups.items()}
    groups |= {"D_robust": expected / covered, "N_robust": expected}
    groups |= {f"{name[0]}_individuals{name[1:]}": size * value for name, value in groups.items()}
    realised = {"D": truth["N"] / covered, "D_individuals": truth["N_individuals"] / covered}
    return (
        truth
        | groups
        | realised
        | {"E_N": expected, "E_D": expected / covered, "E_D_individuals": size * expected / covered}
    )


def distance_sampling(factory: str, rng: Rng, *, dispersion: float = np.inf, **options: Any) -> Scenario:
    """Two strata, of which the larger is the emptier and the less covered."""
    field = nature.transects(rng, densities=(40, 15), dispersion=dispersion, each=25)
    truth = _strata(field) | {"D0": 40, "D_coef": np.log(15 / 40)}
    sentences = ["N_individuals_all_strata", "D_individuals_all_strata", "N", "D"]
    if options:
        sentences += ["E_D", "E_D_individuals"]
    else:  # by default, the totals are of the study area
        truth |= {"N_counted": truth["N"], "transect_factor": 1}
        truth |= {name: truth[f"{name}_all_strata"] for name in ("N", "D", "N_individuals", "D_individuals")}
        truth |= {"E_N": truth["N"], "E_D": truth["D"]}
    return Scenario(
        Analysis(factory, analyses.distances, field.tables, {"width": 100, "area_units": "km2"}, options),
        truth,
        sentences,
    )


SCENARIOS: dict[str, Callable[[Rng], Scenario]] = {
    **{name: partial(closed, name) for name in ("m0", "mt", "mb", "mh", "individual_covariate")},
    **{name: partial(open_histories, name) for name in ("cjs", "jolly_seber")},
    **{
        make.__name__: partial(make, make.__name__)
        for make in (
            scr0,
            scr_discrete,
            scr_inhomogeneous,
            scr_open,
            spatial_counts,
            mark_resight,
            point_process,
            integrated,
            distance_sampling,
        )
    },
    "overdispersed": partial(
        distance_sampling, "distance_sampling", dispersion=2, counts="negative_binomial", formula="D ~ stratum"
    ),
}


class Claim(NamedTuple):
    name: str
    truth: float
    lower: float
    upper: float


def _of_the_summary(fit: Any, truth: Truth) -> Iterator[Claim]:
    table = scr.summary(fit)
    for name, rows in table.groupby(table.index.str.replace(r"\[.*", "", regex=True), sort=False):
        if not NOT_OF_NATURE.fullmatch(name):
            values = np.broadcast_to(truth[name], len(rows))
            yield from map(Claim, rows.index, values, rows["lower"], rows["upper"])


def _of_the_report(fit: Any, scenario: Scenario) -> Iterator[Claim]:
    intervals = re.findall(r"95% interval ([\d.,]*\d) to ([\d.,]*\d)", " ".join(words.estimate(Fitted(fit))))
    for quantity, interval in zip(scenario.sentences, intervals, strict=True):
        name, _, session = quantity.partition(":")
        lower, upper = (float(number.replace(",", "")) for number in interval)
        yield Claim(f"sentence on {quantity}", np.ravel(scenario.truth[name])[int(session or 0)], lower, upper)


def _of_trends(fit: Any, truth: Truth) -> Iterator[Claim]:
    years = [str(year) for year in fit["posterior"]["session"].to_numpy()]
    for kind, sizes in {"expected": truth["E_N"], "realised": truth["N"]}.items():
        for row in scr.trend(fit, kind=kind).reset_index().to_dict("records"):
            ratio = sizes[years.index(str(row["to"]))] / sizes[years.index(str(row["from"]))]
            yield Claim(f"{kind} trend from {row['from']} to {row['to']}", ratio, row["lower"], row["upper"])


def _of_a_region(fit: Any, scenario: Scenario) -> Iterator[Claim]:
    """The west, in the first session."""
    assert scenario.animals is not None
    year, region = scenario.animals["session"].min(), {"west": shapely.box(0, 0, WEST, SIDE)}
    share = nature.shares(scenario.forest)[nature.habitat()["x"] < WEST].sum()
    present = (scenario.animals.query("session == @year")["x"] < WEST).sum()
    session = {"session": year} if len(scenario.truth["N"]) > 1 else {}
    for kind, truth in {"realised": present, "expected": scenario.truth["E_N"][0] * share}.items():
        draws = scr.region_abundance(fit, region, kind=kind, **session)["N"]
        yield Claim(f"{kind} N in a region", truth, *np.quantile(draws, [0.025, 0.975]))


def claims(name: str, seed: int) -> list[Claim]:
    scenario = SCENARIOS[name](np.random.default_rng(seed))
    with warnings.catch_warnings(action="ignore"):
        fit = scr.fit(scenario.analysis.model(), 400, chains=2, random_seed=seed, **IN_A_JOB)
        found = [*_of_the_summary(fit, scenario.truth), *_of_the_report(fit, scenario)]
        found += (
            _of_trends(fit, scenario.truth)
            if fit["posterior"].sizes.get("session", 1) > 1 and "N" in fit["posterior"]
            else []
        )
        return found + ([] if scenario.animals is None else list(_of_a_region(fit, scenario)))


def judged(found: list[Claim]) -> pd.DataFrame:
    """For each claim, how often the truth lay below and above its interval, and whether that is beyond chance."""
    rows = pd.DataFrame(found)
    slack = 1e-9 + 5e-3 * rows["truth"].abs() * rows["name"].str.startswith("sentence")  # sentences are rounded
    misses = pd.DataFrame(
        {"below": rows["truth"] + slack < rows["lower"], "above": rows["truth"] - slack > rows["upper"]}
    )
    table = misses.groupby(rows["name"], sort=False).agg("sum").assign(of=rows.groupby("name").size())
    table["covered"] = 1 - (table["below"] + table["above"]) / table["of"]
    # A credible interval need not cover 95% at one fixed truth, so only what is clearly under 92% fails.
    table["fails"] = stats.binom.sf(table["below"] + table["above"] - 1, table["of"], 0.08) < 1e-3
    return table


def main(replicates: int, names: list[str]) -> bool:
    found, failed = {name: list[Claim]() for name in names}, False
    jobs = {(name, seed): partial(claims, name, seed) for name in names for seed in range(replicates)}
    for (name, seed), outcome in run_jobs(jobs, None):
        if outcome.error:
            print(f"{name}, seed {seed}: {outcome.error}", flush=True)
        found[name], failed = found[name] + (outcome.value or []), failed or bool(outcome.error)
    table = pd.concat({name: judged(rows) for name, rows in found.items() if rows})
    print(table.round(3).to_string())
    print(table.groupby(level=0, sort=False)["covered"].agg(["size", "mean", "min"]).round(3).to_string())
    return failed or bool(table["fails"].any())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("replicates", type=int)
    parser.add_argument("scenarios", nargs="*", metavar="scenario", help=", ".join(SCENARIOS))
    given = parser.parse_args()
    raise SystemExit(main(given.replicates, given.scenarios or list(SCENARIOS)))
