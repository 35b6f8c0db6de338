"""Arrange a problem for the kernel, so that whatever animals share is computed once."""

from collections import Counter, defaultdict
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from scr_models.compiled.simd import LINE
from scr_models.likelihood.detection import GAUSSIAN, HAZARD_RATE
from scr_models.likelihood.encounters import Session
from scr_models.likelihood.kernel.hazards import ROW_COUNT, adds_hazard, is_linear
from scr_models.likelihood.kernel.layout import BLOCK, DOME, MAX_NODES, MEMO_ROWS, TERM_ROWS, pack
from scr_models.likelihood.life_plan import life_contents, life_tape_sizes
from scr_models.likelihood.problem import Problem
from scr_models.likelihood.raster_plan import raster_contents
from scr_models.likelihood.tables import Tables
from scr_models.likelihood.terms import TrapEffort, TrapTerm, animal_terms, exposure
from scr_models.likelihood.tree import Tree
from scr_models.limits import within_limit

MOST_MEMO_BLOCKS = 1021  # about a megabyte; a prime, so that neighbouring blocks seldom take one place
# The parts of a field: (pattern, profile of the first kind, factor).
type Recipe = tuple[tuple[int, int, float], ...]


def _corners(session: Session) -> list[np.ndarray]:
    return [session.searched.edges.at(end) for end in (0, 1)] if session.searched else [session.traps]


class _Array(NamedTuple):
    """The traps of one survey in one session."""

    number: int  # of the session
    session: Session
    first_trap: int
    first_profile: int
    nearest: float  # the least distance between a trap and a cell


def _arrays(problem: Problem) -> list[list[_Array]]:
    """For each session, those of each survey. Traps are numbered through all of them."""
    arrays, first_trap = [list[_Array]() for _ in problem.cells], 0
    for part, first_profile in zip(problem.at_traps, problem.profile_starts, strict=False):
        for number, session in enumerate(part.sessions):
            nearest = 0.0
            if problem.distances == "straight" and not session.searched:
                nearest = KDTree(session.traps[session.effort.any(axis=1)]).query(session.cells)[0].min()
            arrays[number].append(_Array(number, session, first_trap, int(first_profile), nearest))
            first_trap += len(session.traps)
    return arrays


def _distance_rows(problem: Problem) -> np.ndarray:
    """Each trap's row among the given distances. A survey has as many rows as its largest session has traps."""
    rows = list[int]()
    for survey in problem.at_traps:
        first = max(rows, default=-1) + 1
        for session in survey.sessions:
            rows += range(first, first + len(session.traps))
    return np.array(rows, dtype=int)


class Planner:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.starts = problem, problem.cell_starts
        self.straight = problem.distances == "straight"
        self.arrays: dict[str, list[Any]] = defaultdict(list)
        self.patterns: dict[tuple[int, bytes, bytes], int] = {}
        self.fields: dict[tuple[int, int, Recipe], int] = {}
        self.excesses: dict[tuple[int, int], int] = {}
        self.n_values = 0
        self.n_guises = problem.n_guises or len(problem.in_population)
        self.trap_arrays, self.rules = _arrays(problem), [part.detection for part in problem.at_traps]
        self.sessions = [session for part in problem.at_traps for session in part.sessions]
        self.traps = np.concatenate([np.zeros((0, 2)), *(session.traps for session in self.sessions)])

        self.order = np.concatenate(
            [start + order for start, order in zip(self.starts, problem.cell_orders, strict=False)]
        )
        self.cells = np.concatenate(problem.cells)[self.order]
        self.places = np.argsort(self.order)
        self.tree = Tree(self.cells if self.straight else None)
        nearest = max((array.nearest for arrays in self.trap_arrays for array in arrays), default=0.0)
        farthest = max(
            (np.hypot(*np.ptp(np.vstack([s.cells, *_corners(s)]), axis=0)) for s in self.sessions), default=1
        )
        pairs = sum(len(session.cells) * len(session.traps) for session in self.sessions if not session.searched)
        self.points: dict[tuple[float, ...], int] = {}  # of a search's detections, numbered after the traps
        longest_tail = max((rule.falloff for rule in self.rules), default=GAUSSIAN)
        self.tables = Tables(longest_tail, problem.typical_sigma, farthest, nearest, pairs)

    def add(self, **values: Any) -> None:
        for name, value in values.items():
            self.arrays[name].append(value)

    def root(self, session: int) -> int:
        return self.tree.root(self.starts[session], self.starts[session + 1])

    def table(self, array: _Array, trap: np.ndarray, effort: np.ndarray) -> int:
        cells, searched = self.cells[self.starts[array.number] : self.starts[array.number + 1]], array.session.searched
        if searched is None:
            return self.tables.add(cells, array.session.traps[trap], effort)
        return self.tables.add_searched(cells, searched, np.bincount(trap, effort, len(searched.outlines)))

    def pattern(self, array: _Array, trap: np.ndarray, effort: np.ndarray) -> int:
        key = (array.first_trap, trap.tobytes(), effort.round(12).tobytes())
        if key not in self.patterns:
            self.patterns[key] = len(self.patterns)
            self.add(
                pattern_root=self.root(array.number),
                pattern_nearest=array.nearest,
                pattern_table=self.table(array, trap, effort) if self.straight else -1,
                pattern_start=len(self.arrays["pattern_trap"]),
            )
            self.arrays["pattern_trap"].extend(trap + array.first_trap)
            self.arrays["pattern_effort"].extend(effort)
        return self.patterns[key]

    def recipe(self, array: _Array, parts: list[TrapEffort]) -> Recipe:
        recipe = []
        for part in parts:
            for rows in np.split(np.arange(len(part.trap)), np.flatnonzero(np.diff(part.profile)) + 1):
                if len(rows):
                    factor = part.effort[rows][np.argmax(np.abs(part.effort[rows]))]
                    pattern = self.pattern(array, part.trap[rows], part.effort[rows] / factor)
                    recipe.append((pattern, array.first_profile + int(part.profile[rows[0]]), float(factor)))
        return tuple(sorted(recipe))

    def new_field(self, session: int) -> int:
        """Room for one value per cell, as an offset that a cell's number is added to."""
        field = self.n_values - self.starts[session]
        self.n_values += len(self.problem.cells[session])
        within_limit("hazard values", self.n_values, "Use fewer cells, or fewer continuous covariates of the animal.")
        return int(field)

    def unshared_field(self, session: int, kind: int, recipe: Recipe) -> int:
        field = self.new_field(session)
        for index, (pattern, profile, factor) in enumerate(recipe):
            if index == 0 or pattern != recipe[index - 1][0]:
                self.add(sum_field=field, sum_pattern=pattern, sum_start=len(self.arrays["sum_profile"]))
            self.add(sum_profile=kind * self.problem.profiles_per_kind + profile, sum_factor=factor)
        return field

    def field(self, session: int, kind: int, recipe: Recipe) -> int:
        if (session, kind, recipe) not in self.fields:
            self.fields[session, kind, recipe] = self.unshared_field(session, kind, recipe)
        return self.fields[session, kind, recipe]

    def scaled_field(self, session: int, kind: int, recipe: Recipe) -> tuple[int, float]:
        """A field and its multiplier: hazards that differ only by a factor share their values."""
        unit = recipe[0][2]
        return self.field(session, kind, tuple((a, b, round(factor / unit, 13)) for a, b, factor in recipe)), unit

    def excess(self, session: int, kind: int, recipe: Recipe) -> int:
        source = self.field(session, kind, recipe)
        key = (session, source)
        if key not in self.excesses:
            self.excesses[key] = self.new_field(session)
            self.add(excess_source=source, excess_field=self.excesses[key], excess_root=self.root(session))
        return self.excesses[key]

    def add_strata(self) -> None:
        for index in range(len(self.problem.cells)):
            recipe: Recipe = ()
            for array in self.trap_arrays[index]:
                recipe += self.recipe(array, [exposure(array.session.setting, array.session.effort)])
            root = self.root(index)
            for kind in range(len(self.problem.in_population)):
                guise = self.problem.guise(index, kind)
                if self.problem.n_elsewhere:
                    field, factor = self.unshared_field(index, max(guise, 0), recipe), 1.0
                    self.arrays["hazard_place"].extend(field + self.places[self.starts[index] : self.starts[index + 1]])
                else:
                    field, factor = self.scaled_field(index, max(guise, 0), recipe)
                self.add(stratum_field=field, stratum_factor=factor * (guise >= 0), stratum_root=root)

    def linked_terms(self, index: int) -> tuple[tuple[TrapTerm, ...], Recipe, tuple[Recipe, ...]]:
        """An animal's terms, difference and competing hazards in all the surveys, whose constants are noted."""
        at_traps, difference, competing, constant = list[TrapTerm](), list[Any](), list[Recipe](), 0.0
        arrays = self.trap_arrays[self.problem.animals[index].session]
        for part, array in zip(self.problem.at_traps, arrays, strict=True):
            terms = animal_terms(part, part.animals[index])
            constant += terms.constant
            for term in terms.at_traps:
                at_traps.append(
                    term._replace(trap=term.trap + array.first_trap, profile=term.profile + array.first_profile)
                )
            difference += self.recipe(array, [terms.difference]) if terms.difference else ()
            competing += [self.recipe(array, parts) for parts in terms.competing]
        self.add(animal_constant=constant)
        return tuple(at_traps), tuple(difference), tuple(sorted(competing))

    def add_animals(self) -> None:
        groups: dict[tuple[Any, ...], list[int]] = defaultdict(list)
        for index, animal in enumerate(self.problem.animals):
            root = self.root(animal.session)
            alone = -1 if animal.tracked is None else index
            groups[animal.session, tuple(animal.kinds), *self.linked_terms(index), root, alone].append(index)
        for (session, kinds, *case, root, alone), members in groups.items():
            places = None if alone < 0 else self.places[self.starts[session] + self.problem.animals[alone].tracked]
            root = root if places is None else self.tree.root(places.min(), places.max() + 1)
            self.add(group_size=len(members), group_root=root, group_start=len(self.arrays["case_kind"]))
            self.add(member_start=len(self.arrays["member_animal"]))
            self.arrays["member_animal"].extend(members)
            for kind in kinds:
                self.add_case(session, kind, *case)
                self.add(case_tracked=places is not None)
                if places is not None:
                    self.add_records(places)

    def add_records(self, places: np.ndarray) -> None:
        """Give the last case a field for its other records, which rules out all but these cells."""
        field, size = self.n_values - places.min(), np.ptp(places) + 1
        self.add(tracked_low=self.n_values, tracked_size=size, use_field=field, use_factor=1)
        self.arrays["record_place"].extend(field + places)
        self.n_values += int(size)

    def add_case(
        self, session: int, kind: int, at_traps: tuple[TrapTerm, ...], difference: Recipe, competing: tuple[Recipe, ...]
    ) -> None:
        arrays, stratum = self.arrays, session * len(self.problem.in_population) + kind
        guise = self.problem.guise(session, kind)
        self.add(case_kind=kind, use_start=len(arrays["use_field"]), term_start=len(arrays["term_rule"]))
        self.add(use_field=arrays["stratum_field"][stratum], use_factor=-arrays["stratum_factor"][stratum])
        if difference:
            field, factor = self.scaled_field(session, guise, difference)
            self.add(use_field=field, use_factor=-factor)
        for recipe, times in Counter(competing).items():
            self.add(use_field=self.excess(session, guise, recipe), use_factor=times)
        for rule, trap, profile, effort, count, xy, exposed in at_traps:
            point = self.points.setdefault(xy, len(self.traps) + len(self.points)) if xy else trap
            self.add(term_rule=rule, term_trap=point, term_effort=effort, term_count=count, term_exposure=exposed)
            self.add(term_profile=guise * self.problem.profiles_per_kind + profile)

    def by_profile(self, of_surveys: list[int]) -> np.ndarray:
        """From a value for each survey to one for each profile."""
        of_kind = np.repeat(of_surveys, np.diff(self.problem.profile_starts)) if of_surveys else [0]
        return np.tile(of_kind, self.n_guises)

    def memo(self, scales: np.ndarray) -> dict[str, Any]:
        """Number the hazards that several terms need, and make room to keep them through a pass."""
        terms = zip(*(self.arrays[f"term_{name}"] for name in ("rule", "effort", "trap", "profile")), strict=True)
        needs = [() if is_linear.py_func(rule, scales[at[1]], effort) else tuple(at) for rule, effort, *at in terms]
        shared = [need for need, times in Counter(needs).items() if need and times > 1]
        sources = {need: number for number, need in enumerate(shared)}
        n_blocks = len(self.cells) // BLOCK + 1
        return {
            "term_source": [sources.get(need, -1) for need in needs],
            "n_sources": len(sources),
            "memo_size": min(len(sources) * n_blocks, MOST_MEMO_BLOCKS),
        }

    def has_remainders(self, scales: np.ndarray) -> bool:
        terms = zip(*(self.arrays[f"term_{name}"] for name in ("rule", "profile", "effort")), strict=True)
        kinds = {(rule, scales[profile], effort) for rule, profile, effort in terms}
        return any(not (is_linear.py_func(*kind) or adds_hazard.py_func(*kind)) for kind in kinds)

    def contents(self) -> dict[str, Any]:
        """Everything that `kernel.layout.Plan` names."""
        self.add_strata()
        self.add_animals()
        arrays, problem, n_cells = self.arrays, self.problem, len(self.cells)
        runs = {"pattern": "pattern_trap", "sum": "sum_profile", "group": "case_kind"}
        for name, items in (runs | {"member": "member_animal", "use": "use_field", "term": "term_rule"}).items():
            arrays[f"{name}_start"].append(len(arrays[items]))

        n_profiles = self.n_guises * problem.profiles_per_kind
        tabled = np.repeat(np.array(arrays["pattern_table"])[arrays["sum_pattern"]] >= 0, np.diff(arrays["sum_start"]))
        slotted = np.unique(np.array(arrays["sum_profile"], dtype=int)[tabled])
        slots = np.full(n_profiles, -1)
        slots[slotted] = np.arange(len(slotted))
        rows = _distance_rows(problem)
        scales = self.by_profile([rule.scale for rule in self.rules])
        n_distances = 0 if self.straight else (rows.max() + 1) * n_cells
        n_slopes = 0 if problem.distances == "fixed" else n_distances
        has_domes = self.straight and all(rule.falloff == GAUSSIAN for rule in self.rules)
        points = np.vstack([self.traps, *self.points])
        return defaultdict(
            list,
            **self.memo(scales),
            **arrays,
            **self.tree.contents(),
            **self.tables.contents(),
            n_profiles=n_profiles,
            n_cells=n_cells,
            n_weights=n_cells * problem.n_layers,
            kind_layer=n_cells * problem.layer_of_kind,
            n_kinds=len(problem.in_population),
            n_distances=n_distances,
            n_slopes=n_slopes,
            n_hazards=len(arrays.get("hazard_place", ())),
            n_records=len(arrays.get("record_place", ())),
            n_tracked=len(arrays.get("tracked_low", ())),
            profile_searched=self.by_profile([bool(part.sessions[0].searched) for part in problem.at_traps]),
            draw_width=4,
            n_shares=len(arrays["stratum_field"]),
            n_animals=len(problem.animals),
            n_groups=len(arrays.get("group_size", ())),
            n_cases=len(arrays.get("case_kind", ())),
            has_domes=has_domes,
            has_no_domes=not has_domes,
            has_hazard_rate=any(rule.falloff == HAZARD_RATE for rule in self.rules),
            has_bursts=any(part.bursts for part in problem.at_traps),
            has_remainders=self.has_remainders(scales),
            n_strata=len(arrays["stratum_field"]),
            n_sums=len(arrays["sum_field"]),
            n_excesses=len(self.excesses),
            n_values=self.n_values,
            profile_falloff=self.by_profile([rule.falloff for rule in self.rules]),
            profile_scale=scales,
            cell_order=self.order,
            cell_x=self.cells[:, 0],
            cell_y=self.cells[:, 1],
            trap_x=points[:, 0],
            trap_y=points[:, 1],
            trap_row=rows * n_cells,
            profile_slot=slots,
            in_population=problem.in_population,
        )


def _tape_sizes(plan: dict[str, Any]) -> dict[str, int]:
    cells, slots = plan["n_cells"], int(plan["profile_slot"].max()) + 1
    terms = int(np.diff(plan["term_start"]).max(initial=0))
    sizes = {
        ("log_kind", "kind_bar", "detectable_bar"): plan["n_kinds"],
        ("log_weight", "weight", "weight_bar"): plan["n_weights"],
        ("posterior",): cells,
        ("values", "values_bar"): plan["n_values"],
        ("recorded", "joint", "group_bar"): plan["n_groups"],
        ("visited", "level", "mass"): cells // BLOCK + 1,
        ("stack", "stack_bound"): 128,
    }
    return {name: int(size) for names, size in sizes.items() for name in names} | {
        "detectable": plan["n_shares"],
        "profile": 4 * plan["n_profiles"],
        "radial": 4 * plan["n_nodes"] * slots,
        "radial_end": slots,
        "case_value": plan["n_cases"],
        "dome": DOME * plan["n_cases"],
        "memo_key": plan["memo_size"],
        "memo": MEMO_ROWS * plan["memo_size"],
        "theta_bar": 3 * plan["n_profiles"],
        "distance_bar": plan["n_slopes"],
        "term_rows": TERM_ROWS * terms,
        "term_bounds": 2 * terms,
        "term_sums": 3 * terms,
        "term_slopes": terms * cells if plan["n_slopes"] else 0,
        "pixels": plan.get("n_pixels", 0),
        "axes": plan.get("n_axes", 0),
        "rows": ROW_COUNT * (MAX_NODES + LINE),
    }


def make_plan(problem: Problem) -> tuple[np.ndarray, dict[str, slice], dict[str, Any]]:
    """The plan's buffer, the layout of its tape, and its contents but for the bulky tables."""
    contents = Planner(problem).contents()
    contents.update(
        raster_contents(contents, problem.cell_starts) if contents["has_domes"] and contents["n_sums"] else {}
    )
    contents.update(life_contents(problem, contents) if problem.lives else {})
    buffer, tape = pack(contents, _tape_sizes(contents) | (life_tape_sizes(contents) if problem.lives else {}))
    del contents["tables"]
    return buffer, tape, contents
