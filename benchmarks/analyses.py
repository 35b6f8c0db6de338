"""An analysis from raw tables to a model, and a random one for each factory."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm

import scr_models as scr
from benchmarks import nature
from benchmarks.nature import Life, Tables

type Options = dict[str, Any]
type Reader = Callable[[Tables, Options], Options]  # from tables and the reader's options to a factory's arguments


def factories() -> list[str]:
    """Every public function that makes a model of a survey, so that a new one cannot escape these trials."""
    functions = {name: one for name in scr.__all__ if inspect.isfunction(one := getattr(scr, name))}
    signatures = {
        name: inspect.signature(one, eval_str=True)
        for name, one in functions.items()
        if "priors" in inspect.signature(one).parameters
    }
    return [name for name, signature in signatures.items() if signature.return_annotation is pm.Model]


class Analysis(NamedTuple):
    factory: str
    read: Reader
    tables: Tables
    reading: Options = {}  # noqa: RUF012
    options: Options = {}  # noqa: RUF012

    def surveys(self) -> Options:
        accepted = inspect.signature(getattr(scr, self.factory)).parameters
        given = self.read(self.tables, self.reading)
        given |= {"data": given["surveys"]} if "surveys" in given else {}
        return {name: one for name, one in given.items() if name in accepted}

    def model(self) -> pm.Model:
        return getattr(scr, self.factory)(**self.surveys(), **self.options)

    def __str__(self) -> str:
        columns = {name: list(table) for name, table in self.tables.items()}
        return f"{self.factory}({self.options}) of {self.read.__name__}({self.reading}) with {columns}"


def _among(tables: Tables, *names: str) -> Tables:
    return {name: tables[name] for name in names if name in tables}


def _space(tables: Tables) -> Options:
    return {"space": scr.StateSpace.from_points(tables["habitat"])} if "habitat" in tables else {}


def _with_deaths(data: Any, tables: Tables) -> Any:
    if "deaths" not in tables:
        return data.with_fates(tables["fates"]) if "fates" in tables else data
    unmarked = not tables["deaths"]["individual"].isin(tables["captures"]["individual"]).all()
    return data.with_recoveries(tables["deaths"], unmarked=unmarked)


def histories(tables: Tables, reading: Options) -> Options:
    return {
        "data": _with_deaths(scr.read_histories(tables["captures"], **_among(tables, "occasions"), **reading), tables)
    }


def captures(tables: Tables, reading: Options) -> Options:
    of_collars = {name: value for name, value in reading.items() if name in ("linked", "thin")}
    others = {name: value for name, value in reading.items() if name not in of_collars}
    read, detectors = (scr.read_searches, "searched") if "searched" in tables else (scr.read_captures, "traps")
    data = read(tables["captures"], tables[detectors], **_among(tables, "effort", "sessions"), **others)
    data = _with_deaths(data, tables)
    if "unidentified" in tables:
        data = data.with_unidentified(counts(tables | {"counts": tables["unidentified"]}, {})["data"])
    return {"data": data.with_telemetry(tables["fixes"], **of_collars) if "fixes" in tables else data} | _space(tables)


def counts(tables: Tables, reading: Options) -> Options:
    data = scr.read_counts(tables["counts"], tables["traps"], **_among(tables, "effort", "sessions"), **reading)
    return {"data": data} | _space(tables)


def resightings(tables: Tables, reading: Options) -> Options:
    surveys = {"sightings": captures(tables, {"detector": "count"})["data"], "counts": counts(tables, reading)["data"]}
    if "marking" in tables:
        surveys["marking"] = scr.read_captures(
            tables["marking"], tables["marking_traps"], effort=tables["marking_effort"]
        )
    return surveys | _space(tables)


def distances(tables: Tables, reading: Options) -> Options:
    return {"data": scr.read_distances(tables["table"], **reading)} | _space(tables)


def several(tables: Tables, reading: Options) -> Options:
    """`reading` may choose among the surveys."""
    cameras = captures(tables, {"detector": "count"})
    nets = scr.read_captures(tables["net_captures"], tables["nets"], effort=tables["net_effort"], detector="multi")
    surveys = {"cameras": cameras["data"], "nets": nets, "lines": scr.read_distances(tables["table"], width=100)}
    surveys |= {"cameras": counts(tables, {})["data"]} if "counts" in tables else {}
    if of_plates := {name.removeprefix("plate_"): one for name, one in tables.items() if name.startswith("plate_")}:
        surveys["plates"] = counts(of_plates, {})["data"]
    return {"surveys": {name: surveys[name] for name in reading.get("only", surveys)}, "space": cameras["space"]}


def points(tables: Tables, _: Options) -> Options:
    return {"points": tables["points"]} | _space(tables)


class Dice:
    """The random choices of one analysis."""

    def __init__(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def one[T](self, *choices: T) -> T:
        return choices[self.rng.integers(len(choices))]

    def some(self, probability: float, **options: Sequence[Any]) -> Options:
        return {name: self.one(*choices) for name, choices in options.items() if self.chance(probability)}

    def formulas(self, **terms: Sequence[str]) -> Options:
        """A formula for about half of the parameters, of one term, or of two that may interact."""
        formulas = []
        for parameter, choices in terms.items():
            if self.chance(min(0.7, 1.3 / len(terms))):
                chosen = [
                    str(term) for term in self.rng.choice(choices, min(self.one(1, 1, 2), len(choices)), replace=False)
                ]
                plain = not any(mark in term for term in chosen for mark in ("|", "s(", "offset", "ar1", "rw", "fixed"))
                formulas.append(f"{parameter} ~ " + (" * " if plain and self.chance(0.3) else " + ").join(chosen))
        return {"formula": formulas} if formulas else {}

    def years(self, least: int) -> Sequence[int]:
        return self.one(*[years for years in YEARS if len(years) >= least])

    def deaths(self, field: nature.Field) -> nature.Field:
        return nature.found_dead(self.rng, field, unmarked=self.chance(0.4)) if self.chance(0.35) else field

    def untidy(self, tables: Tables) -> Tables:
        """The tables in another order, with some covariates unknown, or in raw units."""
        tables = {
            name: table if name == "searched" else table.sample(frac=1, random_state=self.rng)
            for name, table in tables.items()
        }
        if "sex" in (rows := tables.get("captures", pd.DataFrame())) and self.chance(0.3):
            unknown = rows["individual"].isin(rows["individual"].unique()[::4])
            name = self.one("sex", "mass" if "mass" in rows else "sex")
            tables["captures"] = rows.assign(**{name: rows[name].mask(unknown)})
        for name, table in tables.items():
            for column in {"forest", "rain", "cover", "snow"} & set(table):
                if self.chance(0.15):
                    tables[name] = tables[name].assign(**{column: 1500 + 300 * table[column]})
        return tables


YEARS = [(2020,), (2020,), (2020, 2021), (2019, 2020, 2022), (2018, 2019, 2020, 2021)]
OF_ANIMALS = ["sex", "sex", "mass", "h2", "I(mass - mass.mean())"]
OF_OCCASIONS = ["t", "T", "b", "B", "rain", "I(rain**2)", "(1 | t)", "factor(t)"]
OF_TRAPS = ["bk", "cover", "x", "(1 | trap)", "s(cover)", "scale(cover)"]
OF_SESSIONS = ["session", "snow", "Session", "(1 | session)"]
OF_CELLS = [
    "forest",
    "forest",
    "x",
    "poly(forest, 2)",
    "bs(forest, df=4)",
    "s(forest)",
    "s(x, y, k=8)",
    "offset(x / 800)",
]
DETECTIONS = ["halfnormal", "exponential", "hazard_rate", "logistic", "halfnormal_hazard", "exponential_hazard"]


def _closed_histories(factory: str, dice: Dice) -> Analysis:
    life, removal = Life(dice.one(12, 60, 60), dice.one(*YEARS[:4])), dice.one(0, 0, 0.15)
    field = nature.ringing(dice.rng, life, occasions=dice.one(2, 4, 6), uneven=dice.chance(0.4), removal=removal)
    options = dice.some(0.25, M=[200, np.inf])
    if factory == "m0":
        options |= dice.formulas(p=[*OF_ANIMALS, *OF_OCCASIONS, "effort", "session"])
        options |= dice.some(0.15, covariates=[{"mass": "lognormal"}, {"sex": "categorical"}], priors=[{"p": 0.3}])
    elif factory == "mh":
        options |= dice.formulas(p0=OF_ANIMALS + OF_OCCASIONS) | dice.some(0.7, mixture=["beta", "finite"])
    elif factory == "individual_covariate":
        options |= {"covariate": dice.one("mass", "mass", "sex")} | dice.some(
            0.5, distribution=["lognormal", "categorical"]
        )
    return Analysis(factory, histories, dice.untidy(field.tables), {}, options)


def _vital_rates(dice: Dice, factory: str) -> dict[str, list[str]]:
    terms = [*OF_SESSIONS, "T", "sex", "ar1(session)", "rw(session)", "fixed(0.6, session=2020)"]
    if factory == "cjs":
        return {"phi": [*terms, "age", "newly_marked", "(1 | individual)"]}
    return {"phi": [*terms, *["forest", "forest"] * (factory == "scr_open")], "f": terms}


def _open_life(dice: Dice) -> Life:
    return Life(dice.one(25, 60), dice.years(2), phi=dice.one(0.5, 0.85), f=dice.one(0.05, 0.4))


def _open_options(dice: Dice, life: Life) -> Options:
    days = [365 * (year - life.years[0]) for year in life.years]
    return dice.some(
        0.15, times=[days], priors=[{"phi": 0.7}, {"phi": pm.Beta.dist(6, 3)}], covariates=[{"sex": "categorical"}]
    )


def _open_histories(factory: str, dice: Dice) -> Analysis:
    life, features = _open_life(dice), {"uneven": dice.chance(0.6), "removal": dice.one(0, 0.2)}
    options = _open_options(dice, life) | dice.formulas(
        p=[*OF_ANIMALS, *OF_OCCASIONS, "session", "effort", "marked", "caught_last"], **_vital_rates(dice, factory)
    )
    options |= {} if factory == "cjs" else dice.some(0.2, M=[600, np.inf])
    options |= dice.some(0.2, emigration=["random", "markov"], **{"transients": [True]} if factory == "cjs" else {})
    if dice.chance(0.3):
        field = dice.deaths(nature.trapping(dice.rng, life, **features))
        return Analysis(factory, captures, dice.untidy(field.tables), {}, options)
    field, reading = dice.deaths(nature.ringing(dice.rng, life, occasions=dice.one(1, 3), p=0.4, **features)), {}
    if dice.chance(0.35):
        field, reading = nature.at_sites(dice.rng, field), {"states": ["east", "west"]}
        further = dice.one([], ["transition ~ sex"], ["recovery ~ state"], ["leave ~ state"])
        options["formula"] = [*options.get("formula", []), *further]
    return Analysis(factory, histories, dice.untidy(field.tables), reading, options)


def _spatial(factory: str, dice: Dice) -> Analysis:
    is_open, uneven = factory == "scr_open", dice.chance(0.6)
    life = _open_life(dice) if is_open else Life(dice.one(15, 60, 60), dice.years(1)[:3], change=dice.one(1, 0.5))
    if searched := dice.chance(0.2):
        field, reading = nature.searching(dice.rng, life, uneven=uneven), {}
    else:
        reading = {"detector": dice.one("proximity", "count", "multi")}
        field = nature.trapping(
            dice.rng, life, occasions=dice.one(1, 3, 4), uneven=uneven, removal=dice.one(0, 0, 0.15), **reading
        )
    if dice.chance(0.2):
        field, reading = nature.collared(dice.rng, field), reading | dice.some(0.4, linked=[False], thin=[2, "48h"])
    if not (is_open or searched) and dice.chance(0.25):
        by_count = reading["detector"] == "count" and dice.chance(0.6)
        field = (nature.blurred if by_count else nature.by_flank)(dice.rng, field)
    options = dice.some(0.15, M=[700, np.inf], priors=[{"sigma": 55}, {"sigma": pm.Gamma.dist(mu=55, sigma=10)}])
    options |= dice.some(0.4, detection=DETECTIONS[-2:] if searched else DETECTIONS)
    options |= dice.some(0.3, counts=["negative_binomial"]) if reading.get("detector") == "count" else {}
    by_default = "halfnormal" if reading.get("detector") == "proximity" else "halfnormal_hazard"
    baseline = "lam0" if options.get("detection", by_default).endswith("_hazard") else "p0"
    sessions = OF_SESSIONS if len(life.years) > 1 else []
    terms = {
        baseline: OF_ANIMALS + OF_OCCASIONS + OF_TRAPS + sessions,
        "sigma": ["sex", "sex", "h2", "mass", "T", *sessions],
    }
    terms["D"] = OF_CELLS if is_open else ["sex", *sessions, *([] if factory == "scr0" else OF_CELLS)]
    if is_open:
        field, terms = dice.deaths(field), terms | _vital_rates(dice, factory)
        terms[baseline] = [*terms[baseline], "marked", "marked_here", "caught_last"]
        options |= _open_options(dice, life) | dice.some(0.5, movement=["independent", "normal", "exponential"])
    elif factory == "scr0":
        options |= dice.some(0.6, buffer=[120, 220])
    elif dice.chance(0.2):
        terms[dice.one("cost", "use") if "fixes" in field.tables else "cost"] = ["forest"]
    options |= dice.formulas(**terms)
    if factory == "scr_inhomogeneous" and not any(one.startswith("D") for one in options.setdefault("formula", [])):
        options["formula"].append(f"D ~ {dice.one(*OF_CELLS)}")
    return Analysis(factory, captures, dice.untidy(field.tables), reading, options)


def _partly_marked(factory: str, dice: Dice) -> Analysis:
    life, uneven = Life(dice.one(15, 30), dice.years(1)[:2]), dice.chance(0.6)
    sessions = OF_SESSIONS if len(life.years) > 1 else []
    options = dice.formulas(D=OF_CELLS + sessions, lam0=["t", "rain", "cover", "(1 | trap)", *sessions])
    options |= dice.some(0.6, M=[60, 100], priors=[{"sigma": 55}, {"sigma": pm.Gamma.dist(mu=55, sigma=5)}])
    if factory == "mark_resight":
        marked = dice.one(0, 0, 6)
        field = nature.resighting(dice.rng, life, uneven=uneven, at_random=marked)
        field = nature.blurred(dice.rng, field) if dice.chance(0.3) else field
        options |= {"marked": dice.one("natural", dict.fromkeys(life.years, marked))} if marked else {}
        options |= dice.some(0.2, distribution=["negative_binomial"], detection=["exponential_hazard"])
        return Analysis(factory, resightings, dice.untidy(field.tables), {}, options)
    options |= dice.some(0.2, counts=["negative_binomial"], detection=["exponential_hazard"])
    tables, reading = nature.counting(dice.rng, life, uneven=uneven).tables, dice.some(0.3, detector=["presence"])
    tables["counts"] = tables["counts"].assign(count=1) if reading else tables["counts"]
    return Analysis(factory, counts, dice.untidy(tables), reading, options)


def _distance(factory: str, dice: Dice) -> Analysis:
    reading = {"width": dice.one(100, 100, 80), "transect": dice.one("line", "point")}
    features = {
        "densities": dice.one([30], [30, 10], [30, 0.2, 8]),
        "dispersion": dice.one(np.inf, 1.5),
        "each": dice.one(1, 6, 15),
    }
    table = nature.transects(dice.rng, points=reading["transect"] == "point", **features).tables["table"]
    if by_two := dice.chance(0.35):
        table, reading["observers"] = nature.seen_by_two(dice.rng, table), dice.one("independent", "trial")
    table = table.drop(columns=dice.one([], [], ["size"], ["Area"], ["Area", "Region.Label"]))
    reading |= {"area_units": "km2"} if "Area" in table else {}
    reading |= dice.one({}, {}, {"left": 10}, {"bins": np.linspace(0, reading["width"], 5)})
    strata = ["Region.Label"] if "Region.Label" in table else []
    terms = {
        "sigma": ["size", "wind", "log(size)", "forest", "h2", *strata],
        "D": ["1", "forest", "s(forest)", *strata],
    }
    terms |= (
        {"p0": ["distance", "observer", "wind", "size"]} if by_two else {"size": ["forest"]} if dice.chance(0.2) else {}
    )
    options = dice.formulas(**terms) | (dice.some(0.3, independence=["full"]) if by_two else {})
    options |= dice.some(0.3, detection=["hazard_rate", "exponential", "uniform"], counts=["negative_binomial"])
    options |= dice.some(
        0.2, adjustments=[[2], [2, 3]], M=[3000, np.inf], multipliers=[{"rate": 2}, {"rate": pm.Gamma.dist(20, 10)}]
    )
    mapped = {"habitat": nature.habitat()} if dice.chance(0.3) else {}
    return Analysis(factory, distances, dice.untidy({"table": table}) | mapped, reading, options)


def _points(factory: str, dice: Dice) -> Analysis:
    field = nature.mapping(dice.rng, Life(dice.one(6, 80), forest=0.7))
    return Analysis(
        factory, points, dice.untidy(field.tables), {}, dice.formulas(D=OF_CELLS) | dice.some(0.3, M=[400, np.inf])
    )


def _integrated(factory: str, dice: Dice) -> Analysis:
    life = Life(dice.one(20, 60), dice.years(1)[:2], forest=0.5)
    field = nature.combining(dice.rng, life, uneven=dice.chance(0.6))
    field = nature.collared(dice.rng, field) if dice.chance(0.25) else field
    only = dice.one(*[["cameras", "nets", "lines"]] * 3, ["cameras", "nets"], ["nets", "lines"], ["cameras"], ["lines"])
    terms = {"D": ["forest", "forest", "s(forest)", "poly(forest, 2)", "sex", "session", "snow"]}
    terms |= {"lam0_cameras": OF_ANIMALS + OF_OCCASIONS + OF_TRAPS} if "cameras" in only else {}
    terms |= (
        {"sigma": ["sex", "h2", "mass", "T"], "sigma_nets": ["1", "sex"], "lam0": ["b", "t"]} if "nets" in only else {}
    )
    terms |= {"sigma_lines": ["wind", "size", "forest"]} if "lines" in only else {}
    options = dice.formulas(**terms) | dice.some(0.3, linked=[False], counts=["negative_binomial"])
    options |= dice.some(
        0.2, M=[900, np.inf], detection=["halfnormal", "exponential_hazard", {only[-1]: "hazard_rate"}]
    )
    if dice.chance(0.3) and "fixes" not in field.tables:
        unmarked = field._replace(tables=field.tables | nature.counting(dice.rng, life).tables)
        field = dice.one(nature.by_flank(dice.rng, field), nature.blurred(dice.rng, field), unmarked)
        options["linked"] = False
    return Analysis(factory, several, field.tables, {"only": only}, options)


RECIPES: dict[str, Callable[[str, Dice], Analysis]] = {
    **dict.fromkeys(["m0", "mt", "mb", "mh", "individual_covariate"], _closed_histories),
    **dict.fromkeys(["cjs", "jolly_seber"], _open_histories),
    **dict.fromkeys(["scr0", "scr_discrete", "scr_inhomogeneous", "scr_open"], _spatial),
    **dict.fromkeys(["spatial_counts", "mark_resight"], _partly_marked),
    "distance_sampling": _distance,
    "point_process": _points,
    "integrated": _integrated,
}


def _with_parts_of_lives(analysis: Analysis, dice: Dice) -> Analysis:
    factory, read, tables, reading, options = analysis
    in_space = factory == "scr_open"
    further = []
    options = options | (dice.some(0.25, given=["first_capture"], emigration=["random", "markov"]) if in_space else {})
    if "given" in options or factory == "cjs":
        options = {name: value for name, value in options.items() if name != "M"} | dice.some(0.2, transients=[True])
        further += dice.one([], [], ["phi ~ cohort"], ["phi ~ I(age > 0)"], [f"{'sigma' if in_space else 'p'} ~ age"])
    elif dice.chance(0.25):
        options["recruitment"] = "entry"
        further += dice.one([], ["entry ~ session"], ["entry ~ sex"])
    elif dice.chance(0.3):
        further += dice.one(["f ~ density"], ["phi ~ density + sex"], ["f ~ density", "phi ~ density"])
    rows = tables["captures"]
    if "session" in rows and "searched" not in tables and dice.chance(0.35):
        visit = rows.groupby(["individual", "session"]).ngroup()
        rows = rows.assign(state=dice.rng.choice(["east", "west"], len(rows))[visit])
        reading = reading | {"states": ["east", "west"]}
    if "states" in reading:
        further += dice.one([], ["transition ~ state"], ["phi ~ state"], [f"{'sigma' if in_space else 'p'} ~ state"])
    if "states" in reading and dice.chance(0.5):
        column = "state" if "state" in rows else "site"
        rows = rows.assign(**{column: rows[column].mask(dice.rng.random(len(rows)) < 0.3, "unsure")})
        reading = reading | {"unknown_state": "unsure"}
        further += dice.one([], ["p_classified ~ state"])
    tables = tables | {"captures": rows}
    if "session" in rows and "deaths" not in tables and dice.chance(0.3):
        tables["fates"] = nature.last_fates(dice.rng, rows)
    has_no_f = "given" in options or "recruitment" in options
    replaced = {text.split()[0] for text in further} | ({"f"} if has_no_f else set())
    kept = [text for text in options.get("formula", []) if text.split()[0] not in replaced]
    return Analysis(factory, read, tables, reading, options | {"formula": [*kept, *further]})


def _monitored(dice: Dice) -> Analysis:
    life = _open_life(dice)
    field = dice.deaths(nature.combining(dice.rng, life._replace(forest=0.5), uneven=dice.chance(0.6)))
    field = nature.collared(dice.rng, field) if dice.chance(0.2) else field
    only = dice.one(["cameras", "nets", "lines"], ["cameras", "nets"], ["cameras", "lines"], ["nets"])
    options = dice.formulas(
        D=OF_CELLS, lam0=["b", "t", "session"], sigma=["sex", "h2"], **_vital_rates(dice, "scr_open")
    )
    options |= dice.some(0.25, linked=[False], movement=["normal", "independent"], emigration=["random"])
    return Analysis("scr_open", several, field.tables, {"only": only}, options)


def _with_parts_of_transects(analysis: Analysis, dice: Dice) -> Analysis:
    factory, read, tables, reading, options = analysis
    table = tables["table"]
    formulas = list(options.get("formula", []))
    if dice.chance(0.4) and not any(text.startswith("sigma") for text in formulas):
        options = options | {"adjustments": dice.one("aic", [4], [4, 6]), "series": dice.one("polynomial", "hermite")}
    if "observers" in reading:
        reading = reading | dice.some(0.4, observers=["removal"])
        table = table.assign(experience=table.groupby(["Sample.Label", "observer"]).ngroup() % 3)
        formulas = [text for text in formulas if not text.startswith("p0")] + dice.one([], ["p0 ~ experience"])
    elif dice.chance(0.5):
        table = nature.revisited(dice.rng, table)
        reading = reading | {"visits": "visit"}
        options = {name: value for name, value in options.items() if name != "M"}
        formulas += dice.one([], ["available ~ visit"], ["available ~ forest"])
    return Analysis(factory, read, tables | {"table": table}, reading, options | {"formula": formulas})


def with_further_parts(analysis: Analysis, dice: Dice) -> Analysis:
    """The parts that combine with whatever else an analysis has."""
    if analysis.factory == "scr_open" and dice.chance(0.25):
        return _monitored(dice)
    if analysis.factory in ("cjs", "jolly_seber", "scr_open") and dice.chance(0.7):
        return _with_parts_of_lives(analysis, dice)
    if analysis.factory == "distance_sampling" and dice.chance(0.6):
        return _with_parts_of_transects(analysis, dice)
    if "unidentified" in analysis.tables and dice.chance(0.5):
        formulas = [*analysis.options.get("formula", []), f"p_identified ~ {dice.one('cover', 'rain', 'T', '(1 | t)')}"]
        analysis = analysis._replace(options=analysis.options | {"formula": formulas})
    if analysis.factory == "integrated" and dice.chance(0.3):
        years = sorted(analysis.tables["effort"]["session"].unique())
        plates = nature.counting(dice.rng, Life(20, years)).tables
        tables = analysis.tables | {f"plate_{name}": table for name, table in plates.items()}
        return analysis._replace(tables=tables, reading={"only": [*analysis.reading["only"], "plates"]})
    return analysis


def random_analysis(seed: int) -> Analysis:
    """The factories take turns, so that any run of seeds as long as their list meets each."""
    factory = factories()[seed % len(factories())]
    return with_further_parts(RECIPES[factory](factory, Dice(seed)), Dice(-seed % 2**32))
