"""Detection functions and their slopes over one block of cells.

`rows` is scratch of ROW_COUNT rows. Slopes are with respect to the predictor, which in turn has
slope 1 in the intercept, `by_sigma` in log sigma and `by_shape` in log shape.
"""

import numpy as np

from scr_models.compiled.routines import Ints, Reals, routine_for
from scr_models.compiled.simd import (
    LINE,
    at,
    excess,
    exp,
    exp_at_most,
    inlined,
    largest,
    log,
    log1p,
    log_ratio,
    one_minus_exp,
)
from scr_models.likelihood.detection import GAUSSIAN, LEAST_MISS, LINEAR, LOG_HAZARD, LOG_P, LOGIT
from scr_models.likelihood.kernel.layout import BLOCK, MAX_NODES, routine, view_plan

ROW_COUNT = 9
PREDICTOR, HAZARD, SLOPE, BY_SIGMA, BY_SHAPE, VALUE, WORK, SUM, SPARE = (
    (MAX_NODES + LINE) * row for row in range(ROW_COUNT)
)
# How a term enters an animal's log-likelihood, besides the hazard in its fields. The last two have a linear part.
BURSTS, EXPOSURE, RATE, TRIAL = range(4)
# Below this predictor a hazard is a short series in p.
LOG_SMALL = -2.66
LOG_MODEST = -1.23  # and below this, one in p / (2 - p)
# A hazard this far below the survey's largest, on the log scale, counts as 0.
LOG_CUT = 24.0


@inlined
def upper_predictor(falloff: int, profile: Reals, squared_distance: float) -> float:
    """At least the predictor at this distance and beyond."""
    x2 = squared_distance * profile[1] * profile[1]
    if falloff == GAUSSIAN:
        return profile[0] - 0.5 * x2
    if falloff == LINEAR:
        return profile[0] - np.sqrt(x2)
    return profile[0] - 0.5 * profile[2] * log(max(x2, 1.0))


@inlined
def squared_gap(box: Reals, x: float, y: float) -> float:
    dx = max(max(box[0] - x, x - box[1]), 0.0)
    dy = max(max(box[2] - y, y - box[3]), 0.0)
    return dx * dx + dy * dy


@routine
def predict(
    falloff: int, profile: Reals, distance: Reals, n: int, out: Reals, by_sigma: Reals, by_shape: Reals
) -> None:
    intercept, inverse = profile[0], profile[1]
    if falloff == GAUSSIAN:
        for i in range(n):
            by_sigma[i] = distance[i] * inverse * (distance[i] * inverse)
            out[i] = intercept - 0.5 * by_sigma[i]
    elif falloff == LINEAR:
        for i in range(n):
            by_sigma[i] = distance[i] * inverse
            out[i] = intercept - by_sigma[i]
    else:
        predict_hazard_rate(profile, distance, n, out, by_sigma, by_shape)


@routine_for("hazard-rate")
def predict_hazard_rate(profile: Reals, distance: Reals, n: int, out: Reals, by_sigma: Reals, by_shape: Reals) -> None:
    """log(1 - exp(-t)), where t = (distance / sigma) ** -shape. Most blocks are so far that a series in t will do."""
    intercept, inverse, shape, log_t, t = profile[0], profile[1], profile[2], by_shape, by_sigma
    for i in range(n):
        log_t[i] = min(-shape * log(max(distance[i] * inverse, 1e-150)), 6.0)
    for i in range(n):
        t[i] = exp(max(log_t[i], -30.0))
    if largest(t, n) < 0.2:
        for i in range(n):
            half, t2 = t[i] / 2, t[i] * t[i]
            ratio = 1 - half + t2 * (1 / 12 - t2 * (1 / 720 - t2 * (1 / 30240)))
            out[i] = intercept + log_t[i] - half + t2 * (1 / 24 - t2 * (1 / 2880 - t2 * (1 / 181440)))
            by_sigma[i], by_shape[i] = shape * ratio, log_t[i] * ratio
        return
    for i in range(n):
        miss = exp(-t[i])
        hit = one_minus_exp(t[i], miss)
        near, ratio = log1p(-miss, hit), t[i] * miss / hit
        out[i] = intercept + (log_t[i] if log_t[i] < -30.0 else near)
        by_sigma[i], by_shape[i] = shape * ratio, log_t[i] * ratio


@routine
def predict_trap(
    plan: Ints,
    distances: Reals,
    falloff: int,
    profile: Reals,
    trap: int,
    low: int,
    n: int,
    out: Reals,
    by_sigma: Reals,
    by_shape: Reals,
) -> None:
    """The predictor at one trap for the cells from `low`. The block after `out` is scratch."""
    p = view_plan(plan, plan)
    if p.n_distances:
        predict(falloff, profile, at(distances, p.trap_row[trap] + low), n, out, by_sigma, by_shape)
        return
    x, y, trap_x, trap_y = at(p.cell_x, low), at(p.cell_y, low), p.trap_x[trap], p.trap_y[trap]
    if falloff == GAUSSIAN:
        intercept, precision = profile[0], profile[1] * profile[1]
        for i in range(n):
            x2 = ((x[i] - trap_x) * (x[i] - trap_x) + (y[i] - trap_y) * (y[i] - trap_y)) * precision
            by_sigma[i] = x2
            out[i] = intercept - 0.5 * x2
        return
    distance = at(out, BLOCK)
    for i in range(n):
        distance[i] = np.sqrt((x[i] - trap_x) * (x[i] - trap_x) + (y[i] - trap_y) * (y[i] - trap_y))
    predict(falloff, profile, distance, n, out, by_sigma, by_shape)


@inlined
def small_hazard(p: float) -> tuple[float, float]:
    """-log(1 - p) and p / (1 - p) as series, right to 1e-11 for p under 0.07."""
    p2 = p * p
    p4 = p2 * p2
    odd, even = 1 + p2 * (1 / 3 + p2 * (1 / 5 + p2 * (1 / 7))), 1 / 2 + p2 * (1 / 4 + p2 * (1 / 6 + p2 * (1 / 8)))
    return p * odd + p2 * even, (p + p2) * (1 + p2) * (1 + p4)


@routine
def to_hazard(scale: int, predictor: Reals, n: int, upper: float, hazard: Reals, slope: Reals) -> None:
    """From a predictor that is at most `upper`. Short loops run quicker than one long one."""
    if scale == LOGIT:
        for i in range(n):
            odds = exp(-abs(predictor[i]))
            hazard[i] = max(predictor[i], 0.0) + log1p(odds, 1 + odds)
            slope[i] = (1.0 if predictor[i] > 0 else odds) / (1 + odds)
        return
    for i in range(n):
        hazard[i] = exp(predictor[i])
    if scale == LOG_HAZARD:
        for i in range(n):
            slope[i] = hazard[i]
    elif upper < LOG_SMALL:
        for i in range(n):
            hazard[i], slope[i] = small_hazard(hazard[i])
    elif upper < LOG_MODEST:
        for i in range(n):
            p = hazard[i]
            both = p / ((2 - p) * (1 - p))
            hazard[i], slope[i] = log_ratio(both * (1 - p)), both * (2 - p)
    else:
        for i in range(n):
            p = hazard[i]
            miss = max(one_minus_exp(-predictor[i], p), LEAST_MISS)
            hazard[i] = -log1p(-p, miss)
            slope[i] = p / miss


@inlined
def is_linear(rule: int, scale: int, effort: float) -> bool:
    """Whether a term is exactly its count times the predictor."""
    return (rule == RATE and scale == LOG_HAZARD) or (rule == TRIAL and effort == 1 and scale == LOGIT)


@inlined
def adds_hazard(rule: int, scale: int, effort: float) -> bool:
    """Whether a term's remainder is exactly its count times the hazard."""
    return rule == EXPOSURE or (rule == TRIAL and effort == 1 and scale == LOG_P)


@inlined
def most_remainder(scale: int, count: float, effort: float, upper: float) -> float:
    """At least the size of a term's remainder, where the predictor is at most `upper`."""
    hazard = 70.0 if scale == LOG_P and upper > -0.7 else 1.4 * exp_at_most(min(upper, 50.0))
    return abs(count) * (1 + effort) * hazard


@routine_for("remainders")
def add_remainder(
    rule: int, scale: int, count: float, effort: float, rows: Reals, hazard: Reals, n: int, value: Reals
) -> None:
    """Add a remainder that is no multiple of the hazard. The term's first row gets its whole slope, per count."""
    slope, predictor, hazard_slope = rows, at(rows, 3 * BLOCK), at(hazard, BLOCK)
    if scale != LOG_HAZARD:
        # Far away the log hazard is the predictor, and the hazard itself underflows.
        for i in range(n):
            far = predictor[i] < -35.0
            safe = 1.0 if far else hazard[i]
            gain, ratio = log(safe) - predictor[i], hazard_slope[i] / safe
            value[i] += 0.0 if far else count * gain
            slope[i] = 1.0 if far else ratio
    else:
        for i in range(n):
            slope[i] = 1.0
    for i in range(n if rule == TRIAL else 0):
        extra, extra_slope = excess(effort * hazard[i])
        value[i] += count * extra
        slope[i] *= 1 + extra_slope * effort * hazard[i]


@routine_for("bursts")
def most_bursts(profile: Reals, count: float, effort: float, upper: float) -> float:
    """At least what `add_bursts` adds, where the predictor is at most `upper`."""
    size, most = profile[2] * effort * exp(min(upper, 50.0)), 0.0
    for repeat in range(1, int(count)):
        most += log1p(size / repeat, 1 + size / repeat)
    return most


@routine_for("bursts")
def burst_constant(profile: Reals, count: float) -> tuple[float, float]:
    """The part of a negative binomial count's log probability that no place changes, and its slope in the log shape."""
    inverse = 1 / profile[2]
    miss = exp(-inverse)
    repeat = one_minus_exp(inverse, miss)
    return count * log(repeat) - log(inverse), 1 - count * inverse * miss / repeat


@routine_for("bursts")
def add_bursts(profile: Reals, count: float, effort: float, slope: Reals, hazard: Reals, n: int, value: Reals) -> None:
    """Add the log of the rising factorial of a negative binomial count, beyond its first factor."""
    for i in range(n):
        slope[i] = 0.0
    for repeat in range(1, int(count)):
        factor = profile[2] * effort / repeat
        for i in range(n):
            size = factor * hazard[i]
            value[i] += log1p(size, 1 + size)
            slope[i] += size / ((1 + size) * count)
