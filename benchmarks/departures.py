"""Each factory's default call, on surveys that depart from its model: python -m benchmarks.departures [REPLICATES]

Each kind of survey is simulated with no departure, with each of its departures alone, and with each pair. The
simulators are NumPy alone. Where there is no departure, the call that states the textbook's assumptions is fitted too.
"""

import argparse
import itertools
import sys
import warnings
from collections.abc import Callable, Collection
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import expit
from scipy.stats import binom
from threadpoolctl import threadpool_limits

import scr_models as scr
from benchmarks.shared import grid, show

type Rng = np.random.Generator
type On = Collection[str]

MOST_BIAS, LEAST_COVERAGE, MOST_WIDENING = 0.05, 0.9, 0.1


class Survey(NamedTuple):
    """`model` takes whether to state the textbook's assumptions. `truth` is by the rows of `summary` or `estimates`."""

    model: Callable[[bool], pm.Model]
    truth: dict[str, float]
    by_mle: bool = True


def _strings(marks: np.ndarray) -> list[str]:
    return ["".join(map(str, row)) for row in marks]


def _animals(rng: Rng, number: int, on: On) -> pd.DataFrame:
    """Half are male, and mass has a mean of 23 and an sd near 3."""
    male = rng.random(number) < 0.5
    own = (rng.gamma(1.5, 1, number) - 1.5) / 1.5**0.5 if "skewed mass" in on else rng.normal(size=number)
    mass = 23 + (2 * own + 5 * (male - 0.5) if "heavier males" in on else 3 * own)
    length = mass + rng.normal(0, 2, number) if "length goes with mass" in on else rng.normal(23, 3.5, number)
    return pd.DataFrame({"sex": np.where(male, "M", "F"), "mass": mass.round(1), "length": length.round(1)})


def _plain_laws(data: Any, *measurements: str) -> dict[str, Any]:
    """Priors on the covariates' own parameters keep them normal and independent."""
    return {f"{name}_mu": pm.Normal.dist(23, 10) for name in measurements if name in data.animals}


def closed(factory: str, rng: Rng, on: On) -> Survey:
    animals = _animals(rng, rng.poisson(900), on)
    logit = np.full(len(animals), -1.2)
    if factory in ("m0", "mh", "individual_covariate"):
        logit += 0.15 * (animals["mass"] - 23).to_numpy()
    if factory == "m0":
        logit += 0.8 * ((animals["sex"] == "M").to_numpy() - 0.5) + 0.08 * (animals["length"] - 23).to_numpy()
    if factory == "mh":
        logit += rng.normal(0.4, 0.6, len(animals))
    effort = np.linspace(0.3, 1.7, 6) if "uneven effort" in on else np.ones(6)
    caught = rng.random((len(animals), 6)) < 1 - expit(-logit)[:, None] ** effort
    table = animals.assign(history=_strings(caught * 1))[caught.any(axis=1)]
    data = scr.read_histories(table, occasions={"occasion": range(1, 7), "effort": effort})

    def model(stated: bool) -> pm.Model:
        if factory == "individual_covariate":
            return scr.individual_covariate(data, "mass", distribution="normal" if stated else None)
        if factory == "m0":
            return scr.m0(
                data, formula="p ~ sex + mass + length", priors=_plain_laws(data, "mass", "length") if stated else None
            )
        if factory == "mh":
            return scr.mh(data, formula="p0 ~ mass", priors=_plain_laws(data, "mass") if stated else None)
        return getattr(scr, factory)(data)

    return Survey(model, {"E_N": 900})


def _hazards(centres: np.ndarray, traps: pd.DataFrame, rate: Any, sigma: float) -> np.ndarray:
    squares = ((centres[:, None] - traps[["x", "y"]].to_numpy()) ** 2).sum(axis=2)
    return np.reshape(rate, (-1, 1)) * np.exp(-squares / (2 * sigma**2))


def _photographs(rng: Rng, hazard: np.ndarray, occasions: int, on: On) -> np.ndarray:
    """As (animal, trap, occasion). In bursts, a visit gives three on average."""
    visits = rng.poisson(hazard[..., None] * np.ones(occasions))
    return visits + (visits > 0) * rng.negative_binomial(np.maximum(visits, 1), 1 / 3) * ("bursts" in on)


def _records(counts: np.ndarray, names: np.ndarray) -> pd.DataFrame:
    animal, trap, occasion = np.nonzero(counts)
    table = {"individual": names[animal], "trap": trap, "occasion": occasion + 1}
    return pd.DataFrame(table | {"count": counts[animal, trap, occasion]})


def _fixes(rng: Rng, centres: np.ndarray, names: np.ndarray, sigma: float, on: On) -> pd.DataFrame:
    """Hourly for a month, with a range crossed in a day; or else ten that are independent."""
    number, memory = (720, np.exp(-1 / 24)) if "hourly fixes" in on else (10, 0.0)
    steps = rng.normal(0, sigma, (number, len(names), 2))
    for k in range(1, number):
        steps[k] = memory * steps[k - 1] + np.sqrt(1 - memory**2) * steps[k]
    x, y = (centres + steps).reshape(-1, 2).T
    times = pd.date_range("2024-05-01", periods=number, freq="h" if memory else "D").repeat(len(names))
    return pd.DataFrame({"individual": np.tile(names, number), "x": x, "y": y, "time": times})


def _land(side: int, spacing: float = 50) -> tuple[pd.DataFrame, Any, float]:
    """Traps 100 m apart, the habitat 250 m about them, and the length of its side."""
    end = 100 * (side - 1) + 250
    corners = [(-250, -250), (end, -250), (end, end), (-250, end)]
    space = scr.StateSpace.from_polygon(corners, spacing=spacing).with_covariates(forest=lambda x, y: np.sin(x / 120))
    return grid(side, 100), space, end + 250


def _centres(rng: Rng, density: float, side: float, forest: float = 0) -> np.ndarray:
    """At this density per km² where forest is 0."""
    xy = rng.uniform(-250, side - 250, (rng.poisson(density * np.exp(forest) * side**2 / 1e6), 2))
    return xy[rng.random(len(xy)) < np.exp(forest * (np.sin(xy[:, 0] / 120) - 1))]


def cameras(factory: str, rng: Rng, on: On) -> Survey:
    traps, space, side = _land(8, 30)
    forest, by_animal = 0.5 * (factory == "scr_inhomogeneous"), factory == "scr_discrete"
    centres = _centres(rng, 140, side, forest)
    animals, names = _animals(rng, len(centres), on), np.arange(len(centres))
    effects = 0.5 * ((animals["sex"] == "M") - 0.5) + 0.1 * (animals["mass"] - 23)
    rows = _records(_photographs(rng, _hazards(centres, traps, 0.15 * np.exp(by_animal * effects), 60), 8, on), names)
    rows = rows.join(animals[["sex", "mass"]].round(), on="individual") if by_animal else rows
    collared = rng.choice(rows["individual"].unique(), 4, replace=False)
    fixes = _fixes(rng, centres[collared], collared, 60, on)

    def model(stated: bool) -> pm.Model:
        data = scr.read_captures(rows, traps, occasions=8, detector="count")
        data, counts = data.with_telemetry(fixes, thin=1 if stated else None), "poisson" if stated else None
        if factory == "scr0":
            return scr.scr0(data, counts=counts)
        if forest:
            return scr.scr_inhomogeneous(data, space, "D ~ forest", counts=counts)
        priors = _plain_laws(data, "mass") if stated else None
        return scr.scr_discrete(data, space, formula="lam0 ~ sex + mass", counts=counts, priors=priors)

    return Survey(model, {"D0" if forest else "E_D": 140, "sigma": 60})


def _first_come(rng: Rng, hazard: np.ndarray, nights: int) -> np.ndarray:
    """Each trap keeps the first animal to reach it."""
    caught = np.zeros((*hazard.shape, nights), dtype=int)
    for night in caught.transpose(2, 0, 1):
        arrival = rng.exponential(size=hazard.shape) / np.maximum(hazard, 1e-300)
        for animal, trap in np.argwhere(arrival < 1)[np.argsort(arrival[arrival < 1])]:
            night[animal, trap] = not (night[animal].any() or night[:, trap].any())
    return caught


def box_traps(factory: str, rng: Rng, on: On) -> Survey:
    """The second year is at a peak, in which most traps are full; and animals may prefer the forest."""
    (traps, space, side), years = _land(10, 60), []
    densities, forest = (50, 300 if "full traps" in on else 60), 0.8 * ("crowded habitat" in on)
    for year, density in enumerate(densities):
        centres = _centres(rng, density, side, forest)
        caught = _first_come(rng, _hazards(centres, traps, 0.1 + 0.15 * bool(on), 70), 6)
        years.append(_records(caught, np.arange(len(centres))).drop(columns="count").assign(session=2020 + year))

    def model(stated: bool) -> pm.Model:
        data = scr.read_captures(pd.concat(years), traps, occasions=6, detector="multi" if stated else "single")
        return scr.scr_discrete(data, space, formula="D ~ session" + " + forest" * bool(forest))

    slopes = {"D_coef[session[T.2021]]": np.log(densities[1] / densities[0])} if "full traps" in on else {}
    return Survey(model, {"D0": 50} | slopes | ({"D_coef[forest]": forest} if forest else {}))


def _lines(rng: Rng, on: On, strata: dict[str, tuple[float, int, float]], forest: float = 0) -> pd.DataFrame:
    """A flat file of 2 km lines, from {name: (groups per km², lines, km²)}. Groups average 4."""
    parts = []
    for name, (density, number, area) in strata.items():
        for line in range(number):
            cover = rng.uniform(-1, 1)
            luck = np.exp(forest * cover) * (rng.gamma(3, 1 / 3) if "clumped lines" in on else 1)
            n = rng.poisson(density * 0.4 * luck)
            away, size = rng.uniform(0, 100, n), 1 + rng.negative_binomial(1, 1 / 4, n)
            sigma = 45 * (size / 3) ** (0.4 * ("large groups seen further" in on))
            seen = rng.random(n) < np.exp(-(away**2) / (2 * sigma**2))
            found = pd.DataFrame({"distance": away, "size": size})[seen].reset_index(drop=True)
            labels = {"Region.Label": name, "Area": area, "Sample.Label": f"{name}{line}", "Effort": 2, "forest": cover}
            parts.append(found.reindex(range(max(len(found), 1))).assign(**labels))
    return pd.concat(parts, ignore_index=True)


def _seen_by_two(rng: Rng, table: pd.DataFrame, skills: tuple[float, float]) -> pd.DataFrame:
    groups = table.dropna(subset="distance").assign(object=lambda rows: np.arange(len(rows)))
    saw = rng.random((2, len(groups))) < np.array(skills)[:, None]
    each = [groups.assign(observer=k + 1, detected=1 * saw[k])[saw.any(axis=0)] for k in range(2)]
    empty = table.drop_duplicates("Sample.Label").drop(columns=["distance", "size"])
    return pd.concat([*each, empty[~empty["Sample.Label"].isin(each[0]["Sample.Label"])]], ignore_index=True)


def transects(design: str, rng: Rng, on: On) -> Survey:
    strata = {"core": (150, 20, 100), "rest": (50, 20, 900)} if "unequal strata" in on else {"all": (60, 40, 1000)}
    table, cues = _lines(rng, on, strata, 0.6 * (design == "habitat")), 2.5 if "multiplier" in on else 1
    table = table.assign(multiplier=cues) if cues > 1 else table
    if design == "two observers":
        table = _seen_by_two(rng, table, (0.8, 0.35) if "unequal skill" in on else (0.6, 0.6))
    observers = "independent" if design == "two observers" else None

    def model(stated: bool) -> pm.Model:
        data = scr.read_distances(table, width=100, area_units="km2", observers=observers)
        formula = ["D ~ forest"] * (design == "habitat") + ["sigma ~ 1"] * stated
        formula += ["p0 ~ distance"] * (stated and bool(observers))
        return scr.distance_sampling(data, formula=formula or None, counts="poisson" if stated else None)

    if design == "habitat":
        return Survey(model, {"D0": 60, "D_coef[forest]": 0.6})
    return Survey(model, {"E_D": 60 / cues, "N_individuals_all_strata": 240_000 / cues})


def _surveyed(on: On, years: int) -> list[int]:
    return [year for year in range(years) if "missing years" not in on or year not in (2, 5)]


def ringing(factory: str, rng: Rng, on: On) -> Survey:
    """Chicks, which survive their first year at 0.4 and later at 0.8, and move between two sites."""
    surveyed, leaves = _surveyed(on, 9), np.array([0.15, 0.3])
    first = np.repeat(surveyed[:-1], 250)
    alive, site, marks = np.ones(len(first), bool), rng.integers(0, 2, len(first)), np.full((len(first), 9), ".")
    removed = np.zeros(len(first), bool)
    for year in range(9):
        begun = first < year
        alive &= ~begun | (rng.random(len(first)) < np.where(first == year - 1, 0.4, 0.8))
        site = np.where(begun & (rng.random(len(first)) < leaves[site]), 1 - site, site)
        if year in surveyed:
            seen = (first == year) | (begun & alive & (rng.random(len(first)) < 0.6))
            marks[:, year] = np.where(seen, np.array(["A", "B"])[site], "0")
            taken = seen & begun & (rng.random(len(first)) < 0.2 * ("removals" in on))
            alive, removed = alive & ~taken, removed | taken
    data = scr.read_histories(pd.DataFrame({"history": _strings(marks), "removed": 1 * removed}), states=["A", "B"])
    truth = {"phi": 0.4, "transition[A, B]": 0.15, "transition[B, A]": 0.3}
    return Survey(lambda _: scr.cjs(data, formula="phi ~ I(age > 0)"), truth)


def _years(
    rng: Rng, on: On, years: int, settle: Callable[[float], pd.DataFrame], size: float, watch: Any
) -> pd.DataFrame:
    """Animals survive at 0.7, and each that a year leaves alive has 0.4 recruits."""
    animals, records, count = settle(size), [], itertools.count()
    animals.index = [next(count) for _ in animals.index]
    for year in range(years):
        if year in _surveyed(on, years):
            rows = watch(animals)
            # Only the last occasion's captures may be fatal, so that a removal ends nothing within the session.
            final = rows["occasion"] == rows["occasion"].max()
            names = rows.loc[final, "individual"].unique()
            taken = names[rng.random(len(names)) < 0.3 * ("removals" in on)]
            records.append(rows.assign(session=2010 + year, removed=1 * (final & rows["individual"].isin(taken))))
            animals = animals.drop(index=taken)
        recruits = settle(0.4 * len(animals))
        recruits.index = [next(count) for _ in recruits.index]
        animals = animals[rng.random(len(animals)) < 0.7]
        if "moving centres" in on:
            animals = animals.assign(**{axis: _moved(rng, animals[axis].to_numpy()) for axis in "xy"})
        animals = pd.concat([animals, recruits])
    return pd.concat(records, ignore_index=True)


def _moved(rng: Rng, places: np.ndarray) -> np.ndarray:
    """By an sd of 60 m. A move that would leave the habitat is drawn again."""
    moved = np.full(len(places), np.inf)
    while (outside := ~((moved > -250) & (moved < 750))).any():
        moved[outside] = places[outside] + rng.normal(0, 60, outside.sum())
    return moved


def netting(factory: str, rng: Rng, on: On) -> Survey:
    by_animal = bool({"heavier males", "skewed mass"} & set(on))

    def watch(animals: pd.DataFrame) -> pd.DataFrame:
        effects = 0.8 * ((animals["sex"] == "M") - 0.5) + 0.12 * (animals["mass"] - 23)
        seen = animals[rng.random(len(animals)) < expit(by_animal * effects)]
        return seen[["sex", "mass"]].round().rename_axis("individual").reset_index().assign(occasion=1)

    rows = _years(rng, on, 7, lambda mean: _animals(rng, rng.poisson(mean), on), 500, watch)
    data = scr.read_captures(rows.assign(trap=0), grid(1, 1), occasions=1)
    formula = "p ~ sex + mass" if by_animal else None
    return Survey(lambda _: scr.jolly_seber(data, formula=formula), {"E_N[2010]": 500, "phi": 0.7, "f": 0.4})


def yearly_cameras(factory: str, rng: Rng, on: On) -> Survey:
    traps, space, side = _land(6)

    def settle(mean: float) -> pd.DataFrame:
        return pd.DataFrame(rng.uniform(-250, 750, (rng.poisson(mean), 2)), columns=["x", "y"])

    def watch(animals: pd.DataFrame) -> pd.DataFrame:
        counts = _photographs(rng, _hazards(animals.to_numpy(), traps, 0.4, 60), 3, on)
        return _records(counts, animals.index.to_numpy())

    data = scr.read_captures(_years(rng, on, 5, settle, 150, watch), traps, occasions=3, detector="count")
    options = {"counts": "poisson", "movement": "static"}
    truth = {"E_D[2010]": 150 / (side / 1000) ** 2, "phi": 0.7, "f": 0.4}
    return Survey(lambda stated: scr.scr_open(data, space, **options if stated else {}), truth)


def together(factory: str, rng: Rng, on: On) -> Survey:
    traps, space, side = _land(7)
    centres = _centres(rng, 160, side)
    rows = _records(_photographs(rng, _hazards(centres, traps, 0.15, 60), 8, on), np.arange(len(centres)))
    table = _lines(rng, on, {"all": (40, 25, 0)}).drop(columns=["Region.Label", "Area", "forest"])
    surveys = {
        "cameras": scr.read_captures(rows, traps, occasions=8, detector="count"),
        "lines": scr.read_distances(table, width=100),
    }
    options = {"counts": "poisson", "formula": "sigma_lines ~ 1"}
    return Survey(lambda stated: scr.integrated(surveys, space, **options if stated else {}), {"E_D": 160})


def partly_known(factory: str, rng: Rng, on: On) -> Survey:
    """Unmarked animals, of which some are collared; for mark-resight, those that cages caught are marked."""
    traps, space, side = _land(7, 70)
    centres = _centres(rng, 25 if factory == "spatial_counts" else 50, side)
    names, photographs = np.arange(len(centres)), _photographs(rng, _hazards(centres, traps, 0.5, 60), 8, on)
    caged = _photographs(rng, _hazards(centres, traps, 0.08, 60), 4, ()) > 0
    marked = caged.any(axis=(1, 2)) & (factory == "mark_resight")
    unmarked = pd.DataFrame(photographs[~marked].sum(axis=0), columns=range(1, 9)).assign(trap=traps["trap"])
    fixes = _fixes(rng, rng.uniform(100, 500, (6, 2)), np.arange(1000, 1006), 60, on)

    def model(stated: bool) -> pm.Model:
        counts, law = scr.read_counts(unmarked, traps), "poisson" if stated else None
        counts = counts.with_telemetry(fixes, thin=1 if stated else None)
        if factory == "spatial_counts":
            return scr.spatial_counts(counts, space, counts=law, priors={"lam0": 0.5 * (3 if "bursts" in on else 1)})
        seen = scr.read_captures(_records(photographs[marked], names[marked]), traps, occasions=8, detector="count")
        marking = scr.read_captures(_records(1 * caged, names).drop(columns="count"), traps, occasions=4)
        return scr.mark_resight(seen, counts, space, marking=marking, distribution=law)

    return Survey(model, {"N": len(centres), "sigma": 60}, by_mle=False)


OF_ANIMALS, OF_CAMERAS = ("heavier males", "skewed mass"), ("bursts", "hourly fixes")
OF_LINES = ("clumped lines", "unequal strata", "large groups seen further")
SURVEYS: dict[str, tuple[Callable[[Rng, On], Survey], tuple[str, ...]]] = {
    "m0": (partial(closed, "m0"), (*OF_ANIMALS, "length goes with mass")),
    "mt": (partial(closed, "mt"), ("uneven effort",)),
    "mb": (partial(closed, "mb"), ("uneven effort",)),
    "mh": (partial(closed, "mh"), ("skewed mass", "uneven effort")),
    "individual_covariate": (partial(closed, "individual_covariate"), (*OF_ANIMALS, "uneven effort")),
    "scr0": (partial(cameras, "scr0"), OF_CAMERAS),
    "scr_inhomogeneous": (partial(cameras, "scr_inhomogeneous"), OF_CAMERAS),
    "scr_discrete": (partial(cameras, "scr_discrete"), (*OF_CAMERAS, *OF_ANIMALS)),
    "scr_discrete, box traps": (partial(box_traps, "scr_discrete"), ("full traps", "crowded habitat")),
    "distance_sampling": (partial(transects, "one observer"), (*OF_LINES, "multiplier")),
    "distance_sampling, two observers": (partial(transects, "two observers"), (*OF_LINES, "unequal skill")),
    "distance_sampling, habitat": (partial(transects, "habitat"), ("clumped lines",)),
    "cjs": (partial(ringing, "cjs"), ("missing years", "removals")),
    "jolly_seber": (partial(netting, "jolly_seber"), ("missing years", "removals", *OF_ANIMALS)),
    "scr_open": (partial(yearly_cameras, "scr_open"), ("missing years", "removals", "bursts", "moving centres")),
    "integrated": (partial(together, "integrated"), ("bursts", "clumped lines", "large groups seen further")),
    "spatial_counts": (partial(partly_known, "spatial_counts"), OF_CAMERAS),
    "mark_resight": (partial(partly_known, "mark_resight"), OF_CAMERAS),
}


def _estimates(survey: Survey, stated: bool, seed: int) -> tuple[pd.DataFrame, set[str]]:
    """The rows that have a truth, and the openings of the warnings given."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = survey.model(stated)
        if survey.by_mle:
            table = scr.mle(model).table
        else:
            fit = scr.fit(model, draws=150, tune=75, chains=1, cores=1, random_seed=seed, progressbar=False)
            table = scr.summary(fit).rename(columns={"median": "estimate"})
    ours = [str(one.message) for one in caught if issubclass(one.category, scr.FitWarning | scr.DataWarning)]
    # One short chain says nothing of the default's own mixing.
    said = {text[:25] for text in ours if not text.startswith(("The effective sample", "The chains have"))}
    return table.loc[list(survey.truth), ["estimate", "lower", "upper"]], said


def replicate(name: str, on: tuple[str, ...], seed: int) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore"):
        survey = SURVEYS[name][0](np.random.default_rng([seed, *name.encode()]), on)
    table, said = _estimates(survey, False, seed)
    truth = pd.Series(survey.truth)
    rows = {"bias": table["estimate"] / truth - 1, "coverage": 1.0 * truth.between(table["lower"], table["upper"])}
    if not on:
        plain, usual = _estimates(survey, True, seed)
        rows["widening"] = (table["upper"] - table["lower"]) / (plain["upper"] - plain["lower"]) - 1
        rows["new warnings"] = pd.Series(1.0 * bool(said - usual), truth.index)
    return pd.DataFrame(rows)


def cases(name: str) -> list[tuple[str, ...]]:
    return [on for size in range(3) for on in itertools.combinations(SURVEYS[name][1], size)]


def faults(results: pd.core.groupby.DataFrameGroupBy, replicates: int) -> pd.Series:
    """Whether each quantity misses a target by more than the trial's own noise."""
    means, errors = results.mean(), results.sem().fillna(0)
    missed = means["bias"].abs() - 2.5 * errors["bias"] > MOST_BIAS
    missed |= means["coverage"] < binom.ppf(0.005, replicates, LEAST_COVERAGE) / replicates
    return missed | (means["widening"] - 2.5 * errors["widening"] > MOST_WIDENING) if "widening" in means else missed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("replicates", type=int, nargs="?", default=100)
    parser.add_argument("--only", nargs="+", choices=SURVEYS, default=list(SURVEYS))
    options, failed = parser.parse_args(), 0
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        for name in options.only:
            rows = {}
            for on in cases(name):
                each = pool.map(partial(replicate, name, on), range(options.replicates))
                results = pd.concat(each).groupby(level=0, sort=False)
                table = results.mean().assign(error=results.sem()["bias"], fault=faults(results, options.replicates))
                rows |= {f"{' + '.join(on) or 'none'}: {row}": dict(values) for row, values in table.iterrows()}
                failed += table["fault"].sum()
            show(rows, name)
    sys.exit(f"{failed} quantities miss their targets." if failed else 0)


if __name__ == "__main__":
    main()
