"""Animals, and the surveys that find them, in NumPy alone, so that the truth shares no code with any likelihood."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

SIDE, CELL, MARGIN = 800.0, 40.0, 220.0  # metres: the land, its cells, and the land beyond the traps
AREA = (SIDE / 1000) ** 2
MASS, MASS_SD, MALES, GROUP_SIZE = 20.0, 3.0, 0.4, 2.5

type Tables = dict[str, pd.DataFrame]
type Watch = Callable[[pd.DataFrame, int], pd.DataFrame]  # from the living animals and the year to their records


class Field(NamedTuple):
    """What the fieldworkers wrote down, what was true, and the animals that were alive in each session."""

    tables: Tables
    truth: dict[str, Any]
    animals: pd.DataFrame = pd.DataFrame()


class Life(NamedTuple):
    """A population. With `phi` it is open; without, each year has new animals, `change` times as many as the last."""

    abundance: float = 80
    years: Sequence[int] = (2020,)
    change: float = 1.0
    phi: float | None = None
    f: float = 0.0
    forest: float = 0.0  # the slope of log density


def habitat() -> pd.DataFrame:
    x, y = (np.indices((round(SIDE / CELL),) * 2).reshape(2, -1) + 0.5) * CELL
    return pd.DataFrame({"x": x, "y": y, "forest": np.sin(x / 90) + 0.5 * np.cos(y / 70)})


def shares(slope: float) -> np.ndarray:
    """The share of the animals that each cell expects."""
    weights = np.exp(slope * habitat()["forest"].to_numpy())
    return weights / weights.sum()


def newcomers(rng: np.random.Generator, expected: float, forest: float, year: int) -> pd.DataFrame:
    number = rng.poisson(expected)
    xy = habitat()[["x", "y"]].to_numpy()[rng.choice(len(habitat()), number, p=shares(forest))]
    x, y = (xy + rng.uniform(-CELL / 2, CELL / 2, (number, 2))).T
    sex, mass = np.where(rng.random(number) < MALES, "male", "female"), rng.normal(MASS, MASS_SD, number).round(2)
    names = [f"a{year}n{k}" for k in range(number)]
    return pd.DataFrame(
        {"individual": names, "x": x, "y": y, "sex": sex, "mass": mass, "boldness": rng.normal(size=number)}
    )


def follow(rng: np.random.Generator, life: Life, watch: Watch) -> tuple[pd.DataFrame, dict[str, Any], pd.DataFrame]:
    """Let the years pass and watch the animals in each. Recruits are in proportion to the animals left."""
    records, censuses, expected, recruits, arrivals = [], [], [life.abundance], [], []
    animals = newcomers(rng, life.abundance, life.forest, life.years[0])
    for year, later in zip(life.years, [*life.years[1:], None], strict=True):
        censuses.append(animals.assign(session=year))
        records.append(watch(animals, year).assign(session=year))
        if later is None:
            break
        if life.phi is None:
            expected.append(expected[-1] * life.change)
            animals = newcomers(rng, expected[-1], life.forest, later)
            continue
        survival, growth = life.phi ** (later - year), (life.phi + life.f) ** (later - year)
        removed = animals["individual"].isin(records[-1].loc[records[-1]["removed"] > 0, "individual"])
        arrivals.append((expected[-1] - removed.sum()) * (growth - survival))
        expected.append((expected[-1] - removed.sum()) * survival + arrivals[-1])
        entrants = newcomers(rng, arrivals[-1], life.forest, later)
        recruits.append(len(entrants))
        animals = pd.concat([animals[~removed & (rng.random(len(animals)) < survival)], entrants], ignore_index=True)
    alive, means = np.array([len(census) for census in censuses]), np.array(expected)
    truth = {"N": alive, "E_N": means, "D": alive / AREA, "E_D": means / AREA}
    if life.phi is not None:
        truth |= {"phi": life.phi, "f": life.f, "growth": means[1:] / means[:-1]}
        truth |= {"recruits": recruits, "E_recruits": arrivals}
        truth |= {"N_super": alive[0] + sum(recruits), "E_N_super": means[0] + sum(arrivals)}
    return pd.concat(records, ignore_index=True), truth, pd.concat(censuses, ignore_index=True)


def trap_array(rng: np.random.Generator, side: int = 5) -> pd.DataFrame:
    x, y = MARGIN + np.indices((side, side)).reshape(2, -1) * (SIDE - 2 * MARGIN) / (side - 1)
    cover = rng.normal(size=side * side).round(2)
    return pd.DataFrame({"trap": [f"T{k}" for k in range(side * side)], "x": x, "y": y, "cover": cover})


def usage(
    rng: np.random.Generator, traps: Sequence[str], years: Sequence[int], occasions: int, uneven: bool
) -> pd.DataFrame:
    """Effort that is the same throughout; or that varies, has gaps and falls by a quarter in each session."""
    table = pd.MultiIndex.from_product([years, range(1, occasions + 1), traps], names=["session", "occasion", "trap"])
    rows = table.to_frame(index=False)
    rows["rain"] = np.repeat(rng.gamma(4, 0.25, len(years) * occasions).round(2), len(traps))
    varied = rng.uniform(0.5, 1.5, len(rows)) * 0.75 ** np.searchsorted(years, rows["session"])
    gaps = rng.random(len(rows)) < (0.1 if len(traps) > 1 else 0)
    return rows.assign(effort=np.where(gaps, 0, varied.round(2)) if uneven else 1.0)


def _caught(rng: np.random.Generator, hazard: np.ndarray, detector: str) -> np.ndarray:
    """Each animal's detections at each trap on one occasion, from the time at which each trap would catch it."""
    if detector == "count":
        return rng.poisson(hazard)
    with np.errstate(divide="ignore"):
        wait = rng.exponential(size=hazard.shape) / hazard
    first = wait == wait.min(axis=1, keepdims=True) if detector == "multi" else True
    return ((wait < 1) & first).astype(int)


def _visits(
    rng: np.random.Generator,
    animals: pd.DataFrame,
    hazard: np.ndarray,
    effort: pd.DataFrame,
    detector: str,
    removal: float,
) -> pd.DataFrame:
    """A session's captures. An animal may be removed at the end of an occasion on which it was caught."""
    rows, present = [], np.ones(len(animals), dtype=bool)
    for occasion, used in effort.groupby("occasion"):
        counts = _caught(rng, hazard * used["effort"].to_numpy() * present[:, None], detector)
        removed = counts.any(axis=1) & (rng.random(len(animals)) < removal)
        who, where = np.nonzero(counts)
        found = animals.iloc[who][["individual", "sex", "mass"]].assign(trap=used["trap"].to_numpy()[where])
        rows.append(found.assign(occasion=occasion, count=counts[who, where], removed=removed[who].astype(int)))
        present &= ~removed
    return pd.concat(rows)


def _hazard(animals: pd.DataFrame, traps: pd.DataFrame, lam0: float, sigma: float) -> np.ndarray:
    offsets = animals[["x", "y"]].to_numpy()[:, None] - traps[["x", "y"]].to_numpy()
    return lam0 * np.exp(-(offsets**2).sum(axis=2) / (2 * sigma**2))


def _sessions(rng: np.random.Generator, years: Sequence[int]) -> pd.DataFrame:
    return pd.DataFrame({"session": years, "snow": rng.normal(size=len(years)).round(2)})


def trapping(
    rng: np.random.Generator,
    life: Life,
    *,
    detector: str = "proximity",
    occasions: int = 4,
    lam0: float = 0.4,
    sigma: float = 55,
    uneven: bool = True,
    removal: float = 0,
) -> Field:
    """Marked animals at an array of traps."""
    traps = trap_array(rng)
    effort = usage(rng, traps["trap"], life.years, occasions, uneven)

    def watch(animals: pd.DataFrame, year: int) -> pd.DataFrame:
        used = effort[effort["session"] == year]
        return _visits(rng, animals, _hazard(animals, traps, lam0, sigma), used, detector, removal)

    captures, truth, animals = follow(rng, life, watch)
    tables = {"captures": captures if detector == "count" else captures.drop(columns="count"), "traps": traps}
    tables |= {"effort": effort, "sessions": _sessions(rng, life.years), "habitat": habitat()}
    return Field(tables, truth | {"lam0": lam0, "sigma": sigma}, animals)


def collared(rng: np.random.Generator, field: Field, collars: int = 3, fixes: int = 12) -> Field:
    """The same survey, with daily fixes of some animals that it caught in its first session."""
    first = field.animals[field.animals["session"] == field.animals["session"].min()]
    caught = field.tables["captures"].query("session == @first.session.iloc[0]")["individual"]
    chosen = first[first["individual"].isin(caught)].head(collars)
    rows = chosen.loc[chosen.index.repeat(fixes), ["session", "individual", "x", "y"]].reset_index(drop=True)
    rows[["x", "y"]] += rng.normal(0, field.truth["sigma"], (len(rows), 2))
    days = pd.to_timedelta(rows.groupby("individual").cumcount(), unit="D")
    rows["timestamp"] = (pd.to_datetime(rows["session"].astype(str) + "-05-01") + days).astype(str)
    return field._replace(tables=field.tables | {"fixes": rows})


def searching(
    rng: np.random.Generator, life: Life, *, occasions: int = 3, lam0: float = 1.2, uneven: bool = True
) -> Field:
    """Scats in four square plots."""
    sigma, size = 55.0, 170.0
    plots = pd.DataFrame({"trap": list("ABCD"), "x": [MARGIN, 410, MARGIN, 410], "y": [MARGIN, MARGIN, 410, 410]})
    effort = usage(rng, plots["trap"], life.years, occasions, uneven)

    def watch(animals: pd.DataFrame, year: int) -> pd.DataFrame:
        rows = []
        for visit in effort[effort["session"] == year].merge(plots).itertuples():
            scats = animals.loc[animals.index.repeat(rng.poisson(lam0 * visit.effort, len(animals)))]
            x, y = (scats[["x", "y"]].to_numpy() + rng.normal(0, sigma, (len(scats), 2))).T
            inside = (visit.x < x) & (x < visit.x + size) & (visit.y < y) & (y < visit.y + size)
            rows.append(scats[["individual", "sex", "mass"]].assign(x=x, y=y, occasion=visit.occasion)[inside])
        return pd.concat(rows).assign(removed=0)

    scats, truth, animals = follow(rng, life, watch)
    corners = plots.merge(pd.DataFrame({"east": [0, size, size, 0], "north": [0, 0, size, size]}), how="cross")
    searched = corners.assign(x=corners["x"] + corners.pop("east"), y=corners["y"] + corners.pop("north"))
    tables = {"captures": scats.drop(columns="removed"), "searched": searched, "effort": effort}
    tables |= {"sessions": _sessions(rng, life.years), "habitat": habitat()}
    return Field(tables, truth | {"lam0": lam0, "sigma": sigma}, animals)


def ringing(
    rng: np.random.Generator,
    life: Life,
    *,
    occasions: int = 5,
    p: float = 0.3,
    by_mass: float = 0,
    by_boldness: float = 0,
    uneven: bool = True,
    removal: float = 0,
) -> Field:
    """Marked animals with no places. The chance of capture at the mean effort is `p`, moved on the logit scale."""
    effort = usage(rng, ["net"], life.years, occasions, uneven)
    relative = effort.assign(effort=effort["effort"] / effort["effort"].mean())

    def watch(animals: pd.DataFrame, year: int) -> pd.DataFrame:
        odds = p / (1 - p) * np.exp(by_mass * (animals["mass"] - MASS) + by_boldness * animals["boldness"])
        used = relative[relative["session"] == year]
        return _visits(rng, animals, np.log1p(odds.to_numpy())[:, None], used, "proximity", removal)

    captures, truth, animals = follow(rng, life, watch)
    captures["occasion"] += occasions * np.searchsorted(life.years, captures.pop("session"))
    days = effort.drop(columns="trap").assign(occasion=np.arange(1, len(effort) + 1))
    days = days if len(life.years) > 1 else days.drop(columns="session")
    return Field({"captures": captures.drop(columns=["trap", "count"]), "occasions": days}, truth | {"p": p}, animals)


def combining(rng: np.random.Generator, life: Life, *, uneven: bool = True) -> Field:
    """One population at cameras and at nets, which know it by the same IDs, and on transects."""
    field, nets = trapping(rng, life, detector="count", lam0=0.2, uneven=uneven), trap_array(rng, 4)
    effort, caught = usage(rng, nets["trap"], life.years, 3, uneven), []
    for year, animals in field.animals.groupby("session"):
        hazard, used = _hazard(animals, nets, 0.3, field.truth["sigma"]), effort[effort["session"] == year]
        caught.append(_visits(rng, animals, hazard, used, "multi", 0).assign(session=year))
    at_zero = life.abundance / AREA / np.exp(life.forest * habitat()["forest"]).mean()
    lines = transects(rng, densities=[at_zero / GROUP_SIZE], forest=life.forest, each=8).tables["table"]
    tables = {"net_captures": pd.concat(caught).drop(columns=["count", "removed"]), "nets": nets, "net_effort": effort}
    tables["table"] = lines.drop(columns=["Region.Label", "Area"]).assign(year=life.years[0])
    truth = {"lam0_cameras": 0.2, "lam0_nets": 0.3, "sigma_lines": 45.0}
    return Field(field.tables | tables, field.truth | truth, field.animals)


def _tally(detections: pd.DataFrame) -> pd.DataFrame:
    return detections.groupby(["session", "trap", "occasion"], as_index=False)["count"].sum()


def counting(rng: np.random.Generator, life: Life, *, uneven: bool = True) -> Field:
    """Cameras that cannot tell one animal from another."""
    field = trapping(rng, life, detector="count", uneven=uneven)
    tables = dict(field.tables)
    return field._replace(tables=tables | {"counts": _tally(tables.pop("captures"))})


def resighting(rng: np.random.Generator, life: Life, *, uneven: bool = True, at_random: int = 0) -> Field:
    """Cameras that know the marked animals: those that other traps caught first, or so many taken at random."""
    field, lam0 = trapping(rng, life, detector="count", uneven=uneven), 0.3
    tables, traps = dict(field.tables), trap_array(rng, 3).drop(columns="cover")
    effort, marks = usage(rng, traps["trap"], life.years, 3, uneven), []
    for year, animals in field.animals.groupby("session"):
        hazard, used = _hazard(animals, traps, lam0, field.truth["sigma"]), effort[effort["session"] == year]
        caught = _visits(rng, animals, hazard, used, "proximity", 0).assign(session=year)
        marks.append(animals.head(at_random) if at_random else caught[["session", "individual", "trap", "occasion"]])
    marked, seen = pd.concat(marks, ignore_index=True), tables["captures"].drop(columns=["sex", "mass", "removed"])
    known = seen["individual"].isin(marked["individual"])
    tables |= {"captures": seen[known], "counts": _tally(seen[~known])}
    tables |= (
        {} if at_random else {"marking": marked, "marking_traps": traps, "marking_effort": effort.drop(columns="rain")}
    )
    unmarked = field.truth["N"] - marked.groupby("session")["individual"].nunique().to_numpy()
    return Field(tables, field.truth | {"lam0_marking": lam0, "N_unmarked": unmarked}, field.animals)


def mapping(rng: np.random.Generator, life: Life) -> Field:
    """Every nest in the land."""
    nests, truth, animals = follow(rng, life, lambda animals, _: animals)
    return Field({"points": nests[["x", "y"]], "habitat": habitat()}, truth, animals)


def transects(
    rng: np.random.Generator,
    *,
    densities: Sequence[float] = (30, 10),
    points: bool = False,
    dispersion: float = np.inf,
    forest: float = 0,
    each: int = 15,
) -> Field:
    """Groups seen from lines or points, out to 100 m, in strata of unequal area and coverage, as a flat file.

    Density is in groups per km². Each transect's own is that of its stratum times a gamma variate.
    """
    width, sigma, size = 100.0, 45.0, GROUP_SIZE
    areas, rows, groups, covered = 200.0 * 4 ** np.arange(len(densities)), [], [], []
    for number, stratum in enumerate(np.repeat(np.arange(len(densities)), each)):
        effort, cover = (
            (rng.integers(4, 14) if points else round(rng.uniform(0.5, 2.5), 2)),
            round(rng.uniform(-1.4, 1.4), 2),
        )
        covered.append(effort * (np.pi * width**2 / 1e6 if points else 2 * width / 1000))
        luck = rng.gamma(dispersion, 1 / dispersion) if np.isfinite(dispersion) else 1
        present = rng.poisson(densities[stratum] * np.exp(forest * cover) * luck * covered[-1])
        distances, sizes = width * rng.random(present) ** (0.5 if points else 1), 1 + rng.poisson(size - 1, present)
        seen = rng.random(present) < np.exp(-(distances**2) / (2 * sigma**2))
        found = pd.DataFrame({"distance": np.ceil(100 * distances[seen]) / 100, "size": sizes[seen]})
        found = found.assign(wind=rng.choice(["calm", "fresh"], len(found))).reindex(range(max(len(found), 1)))
        labels = {"Region.Label": f"S{stratum}", "Area": areas[stratum], "Sample.Label": f"L{number}"}
        rows.append(found.assign(**labels, Effort=effort, forest=cover))
        groups.append(sizes)
    everyone, by_stratum = np.concatenate(groups), np.array(densities, dtype=float)
    truth = {"sigma": sigma, "N": len(everyone), "N_individuals": everyone.sum(), "dispersion": dispersion}
    truth |= {"covered": np.reshape(covered, (len(densities), each)).sum(axis=1), "size": size, "areas": areas}
    return Field({"table": pd.concat(rows, ignore_index=True)}, truth | {"D_by_stratum": by_stratum})


def found_dead(rng: np.random.Generator, field: Field, recovery: float = 0.5, *, unmarked: bool = False) -> Field:
    """The same field work, in which some of the animals that died between sessions were found."""
    captures, last = field.tables["captures"], field.animals.drop_duplicates("individual", keep="last")
    removed = captures.loc[captures["removed"] > 0, "individual"] if "removed" in captures else []
    died = (last["session"] < last["session"].max()) & ~last["individual"].isin(removed)
    found = died & (rng.random(len(last)) < recovery) & (unmarked | last["individual"].isin(captures["individual"]))
    deaths = last.loc[found, ["individual", "session", "sex"]]
    return field._replace(tables=field.tables | {"deaths": deaths}, truth=field.truth | {"recovery": recovery})


def revisited(rng: np.random.Generator, table: pd.DataFrame) -> pd.DataFrame:
    """Three visits to each transect, on each of which some of its groups are seen again."""
    places = list(table.filter(["Region.Label", "Sample.Label"]))
    visits = []
    for visit in (1, 2, 3):
        seen = table[table["distance"].notna() & (rng.random(len(table)) < 0.6)]
        empty = table.drop_duplicates(places).drop(columns=["distance", "size"], errors="ignore")
        rows = pd.concat([seen, empty], ignore_index=True)
        visits.append(rows[rows["distance"].notna() | ~rows.duplicated(places)].assign(visit=visit))
    return pd.concat(visits, ignore_index=True)


def last_fates(rng: np.random.Generator, captures: pd.DataFrame) -> pd.DataFrame:
    """Of some animals over the interval after their last capture, and of two that were never caught."""
    last = captures.sort_values("session").drop_duplicates("individual", keep="last")
    removed = captures.loc[captures["removed"] > 0, "individual"] if "removed" in captures else []
    last = last.loc[~last["individual"].isin(removed), ["individual", "session"]].iloc[::3]
    strangers = last.head(2).assign(individual=lambda rows: "collar " + rows["individual"])
    fates = pd.concat([last, strangers], ignore_index=True)
    return fates.assign(survived=1 * (rng.random(len(fates)) < 0.7))


def at_sites(rng: np.random.Generator, field: Field) -> Field:
    """Ringing at two sites, between which the animals move at random from one session to the next."""
    rows = field.tables["captures"]
    session = rows["occasion"].map(field.tables["occasions"].set_index("occasion")["session"])
    visit = rows.groupby(["individual", session]).ngroup()
    return field._replace(
        tables=field.tables | {"captures": rows.assign(site=rng.choice(["east", "west"], len(rows))[visit])}
    )


def by_flank(rng: np.random.Generator, field: Field) -> Field:
    """Single cameras, whose photographs each show one side. A third of the animals are known from both."""
    rows = field.tables["captures"].drop(columns=["mass", "removed"])
    known = rows["individual"].isin(rows["individual"].unique()[::3])
    flank = rng.choice(["left", "right"], len(rows))
    names = rows["individual"].where(known, rows["individual"] + flank)
    rows = rows.assign(individual=names, flank=flank, both_flanks_known=known.astype(int))
    return field._replace(tables=field.tables | {"captures": rows})


def blurred(rng: np.random.Generator, field: Field, identified: float = 0.7) -> Field:
    """The same photographs, of which only some show who the animal is."""
    rows = field.tables["captures"].reset_index(drop=True)
    rows = rows.loc[rows.index.repeat(rows["count"])].assign(count=1).reset_index(drop=True)
    is_clear = rng.random(len(rows)) < identified
    tables = {"captures": rows[is_clear], "unidentified": _tally(rows[~is_clear])}
    return field._replace(tables=field.tables | tables, truth=field.truth | {"p_identified": identified})


def seen_by_two(rng: np.random.Generator, table: pd.DataFrame) -> pd.DataFrame:
    """A flat file in which each of two observers may have missed a group that the other saw."""
    groups = table.dropna(subset="distance").assign(object=lambda rows: np.arange(len(rows)))
    saw = rng.random((2, len(groups))) < 0.85 - 0.003 * groups["distance"].to_numpy()
    each = [groups.assign(observer=k + 1, detected=saw[k].astype(int))[saw.any(axis=0)] for k in range(2)]
    empty = table.drop_duplicates("Sample.Label").drop(columns=["distance", "size", "wind"])
    return pd.concat([*each, empty[~empty["Sample.Label"].isin(each[0]["Sample.Label"])]], ignore_index=True)
