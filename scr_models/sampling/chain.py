"""The compiled loops that make and record draws, so that chains in threads never wait for Python."""

from typing import NamedTuple

import numpy as np

from scr_models.likelihood.kernel.layout import viewer
from scr_models.likelihood.kernel.passes import GRADIENT
from scr_models.likelihood.kernel.routines import Ints, Reals, routine
from scr_models.likelihood.kernel.simd import add_scaled, at, dot
from scr_models.sampling.instructions import evaluate, view_memory

# A row of a chain: these statistics, the proposed point, its gradient, and then the slots that are kept.
LOG_DENSITY, ENERGY, ENERGY_ERROR, ACCEPTED, TRUE_GRADIENTS, N_STATISTICS = range(6)


class Force(NamedTuple):
    """A polynomial in z, where x = centre + root @ z. A monomial is its `parent` times the coordinate `axis`."""

    size: int
    n_terms: int
    parent: Ints
    axis: Ints
    coefficients: Reals
    centre: Reals
    root: Reals
    # It is trusted within the first reach of the origin, and within the second of any outpost.
    reach: Reals
    n_outposts: int
    outposts: Reals


view_force = viewer(Force)


@routine
def record(memory: Ints, uniforms: Reals, mode: int, row: Reals) -> float:
    """Evaluate at the point in memory, drawing each animal's kind and cell from two uniform numbers."""
    m = view_memory(memory, memory)
    for animal in range(0 if mode == GRADIENT else m.n_animals):
        draw = at(m.values, m.draws_slot + m.draw_width * animal)
        draw[0], draw[1] = uniforms[2 * animal], uniforms[2 * animal + 1]
    log_density = evaluate(memory, mode)
    for k in range(0 if mode == GRADIENT else m.n_kept):
        row[k] = m.values[m.kept[k]]
    return log_density


@routine
def record_each(memory: Ints, points: Reals, uniforms: Reals, n_points: int, mode: int, rows: Reals) -> None:
    m = view_memory(memory, memory)
    for point in range(n_points):
        for k in range(m.n_inputs):
            m.values[k] = points[point * m.n_inputs + k]
        record(memory, at(uniforms, 2 * m.n_animals * point), mode, at(rows, m.n_kept * point))


@routine
def place(force: Ints, z: Reals, x: Reals) -> None:
    f = view_force(force, force)
    for k in range(f.size):
        x[k] = f.centre[k] + dot(at(f.root, k * f.size), z, f.size)


@routine
def is_trusted(force: Ints, z: Reals) -> bool:
    f = view_force(force, force)
    if dot(z, z, f.size) < f.reach[0] * f.reach[0]:
        return True
    for outpost in range(f.n_outposts):
        squared = 0.0
        for k in range(f.size):
            gap = z[k] - f.outposts[outpost * f.size + k]
            squared += gap * gap
        if squared < f.reach[1] * f.reach[1]:
            return True
    return False


@routine
def push(force: Ints, z: Reals, weight: float, momentum: Reals, scratch: Reals) -> None:
    """Add `weight` times the polynomial's gradient to the momentum."""
    f = view_force(force, force)
    power, bar = scratch, at(scratch, f.n_terms)
    power[0] = 1.0
    for term in range(1, f.n_terms):
        power[term], bar[term] = power[f.parent[term]] * z[f.axis[term]], weight * f.coefficients[term]
    for term in range(f.n_terms - 1, 0, -1):
        bar[f.parent[term]] += bar[term] * z[f.axis[term]]
        momentum[f.axis[term]] += bar[term] * power[f.parent[term]]


@routine
def travel(memory: Ints, force: Ints, z: Reals, momentum: Reals, step_size: float, steps: int, scratch: Reals) -> int:
    """Leapfrog. Returns the number of steps past the polynomial's reach, which took the true gradient."""
    m, f, true_gradients = view_memory(memory, memory), view_force(force, force), 0
    for kick in range(steps + 1):
        weight = step_size if 0 < kick < steps else step_size / 2
        if is_trusted(force, z):
            push(force, z, weight, momentum, scratch)
        else:
            place(force, z, m.values)
            evaluate(memory, GRADIENT)
            for k in range(f.size):
                add_scaled(momentum, weight * m.bars[k], at(f.root, k * f.size), f.size)
            true_gradients += 1
        add_scaled(z, step_size if kick < steps else 0.0, momentum, f.size)
    return true_gradients


@routine
def run_chain(memory: Ints, force: Ints, state: Reals, randoms: Reals, n_draws: int, mode: int, rows: Reals) -> None:
    """`state` holds the log density, z, and scratch.

    Each draw's `randoms` are a step size, a number of steps, an exponential number, a momentum, and two uniform
    numbers for each animal.
    """
    m, size = view_memory(memory, memory), view_force(force, force).size
    position, z, scratch = at(state, 1), at(state, 1 + size), at(state, 1 + 2 * size)
    for _ in range(n_draws):
        momentum = at(randoms, 3)
        for k in range(size):
            z[k] = position[k]
        before = dot(momentum, momentum, size) / 2 - state[0]
        rows[TRUE_GRADIENTS] = travel(memory, force, z, momentum, randoms[0], int(randoms[1]), scratch)
        place(force, z, m.values)
        log_density = record(memory, at(momentum, size), mode, at(rows, N_STATISTICS + 2 * size))
        error = dot(momentum, momentum, size) / 2 - log_density - before
        accepted = error < randoms[2] and log_density < np.inf
        for k in range(size):
            rows[N_STATISTICS + k], rows[N_STATISTICS + size + k] = m.values[k], m.bars[k]
            position[k] = z[k] if accepted else position[k]
        state[0] = log_density if accepted else state[0]
        rows[LOG_DENSITY], rows[ENERGY] = log_density, before + error if accepted else before
        rows[ENERGY_ERROR], rows[ACCEPTED] = error, 1.0 if accepted else 0.0
        randoms, rows = at(randoms, 3 + size + 2 * m.n_animals), at(rows, N_STATISTICS + 2 * size + m.n_kept)
