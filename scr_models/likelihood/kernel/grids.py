"""Arithmetic within a box of the grid of places. Each row keeps only the run from its first cell to its last."""

from scr_models.compiled.lanes import WIDTH, load, load_first, same, store, store_first, summed
from scr_models.compiled.routines import Ints, Reals, routine_for
from scr_models.compiled.simd import at, inlined, largest
from scr_models.likelihood.kernel.layout import LifePlan, view_lives

routine = routine_for("open")


@inlined
def run_of(g: LifePlan, row: int, box: Ints) -> tuple[int, int]:
    """The first place of a row that is in the box, and how many are."""
    low = max(box[2], g.row_low[row])
    return g.row_start[row] + low, min(box[3], g.row_high[row]) - low


@inlined
def n_runs(g: LifePlan, box: Ints) -> int:
    """Whole rows follow one another in memory, so they make one run."""
    return min(box[1] - box[0], 1) if box[3] - box[2] == g.n_columns else box[1] - box[0]


@inlined
def nth_run(g: LifePlan, number: int, box: Ints) -> tuple[int, int]:
    place, n = run_of(g, box[0] + number, box)
    if box[3] - box[2] == g.n_columns:
        last = box[1] - 1
        n = g.row_start[last] + max(g.row_high[last], g.row_low[last]) - place  # a row may be empty
    return place, n


@routine
def multiply(plan: Ints, out: Reals, factor: float, a: Reals, b: Reals, box: Ints, keep: float) -> float:
    """Within a box, out = keep x out + factor x a x b, where `keep` is 0 or 1. Returns the sum of a x b."""
    g, total, scale = view_lives(plan, plan), same(0.0), same(factor)
    for number in range(n_runs(g, box)):
        place, n = nth_run(g, number, box)
        while n >= WIDTH:
            product, target = load(at(a, place)) * load(at(b, place)), at(out, place)
            store(target, load(target) + scale * product if keep else scale * product)
            total, place, n = total + product, place + WIDTH, n - WIDTH
        if n > 0:
            product, target = load_first(at(a, place), n) * load_first(at(b, place), n), at(out, place)
            store_first(target, load_first(target, n) + scale * product if keep else scale * product, n)
            total = total + product
    return summed(total)


@inlined
def set_run(target: Reals, source: Reals, n: int, keep: bool) -> None:
    """Copy `source`, or with `keep` add it."""
    while n >= WIDTH:
        store(target, load(target) + load(source) if keep else load(source))
        target, source, n = at(target, WIDTH), at(source, WIDTH), n - WIDTH
    if n > 0:
        store_first(target, load_first(target, n) + load_first(source, n) if keep else load_first(source, n), n)


@inlined
def clear_run(target: Reals, n: int) -> None:
    while n >= WIDTH:
        store(target, same(0.0))
        target, n = at(target, WIDTH), n - WIDTH
    if n > 0:
        store_first(target, same(0.0), n)


@routine
def clear_box(plan: Ints, out: Reals, box: Ints) -> None:
    g = view_lives(plan, plan)
    for number in range(n_runs(g, box)):
        place, n = nth_run(g, number, box)
        clear_run(at(out, place), n)


@routine
def largest_in(plan: Ints, grid: Reals, box: Ints) -> float:
    g, most = view_lives(plan, plan), 0.0
    for number in range(n_runs(g, box)):
        place, n = nth_run(g, number, box)
        most = max(most, largest(at(grid, place), n))
    return most
