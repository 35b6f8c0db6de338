"""The compiled loops that make and record draws, so that chains in threads never wait for Python."""

from typing import NamedTuple

import numpy as np

from scr_models.compiled.routines import Ints, Reals, routine_for
from scr_models.compiled.simd import add_scaled, at, call_back, copy, dot, fill_monomials
from scr_models.compiled.views import viewer
from scr_models.samplers.target import GRADIENT, view_evaluator

routine = routine_for("guided")

# A row of a chain: these statistics, the proposed point, its gradient, and then its record.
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
    # It is trusted within the first reach of the origin, and within the second of any training point.
    reach: Reals
    patience: Reals  # the number of true gradients that ends a trajectory, which is finite only in a warm-up
    n_points: int
    points: Reals


view_force = viewer(Force)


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
    for point in range(f.n_points):
        squared = 0.0
        for k in range(f.size):
            gap = z[k] - f.points[point * f.size + k]
            squared += gap * gap
        if squared < f.reach[1] * f.reach[1]:
            return True
    return False


@routine
def push(force: Ints, z: Reals, weight: float, momentum: Reals, scratch: Reals) -> None:
    """Add `weight` times the polynomial's gradient to the momentum."""
    f = view_force(force, force)
    power, bar = scratch, at(scratch, f.n_terms)
    n_parents = f.parent[f.n_terms - 1] + 1
    fill_monomials(power, f.parent, f.axis, z, n_parents)
    # A parent's children follow one another, with the coordinates from its own to the last.
    end = f.n_terms
    for parent in range(n_parents - 1, -1, -1):
        first = f.axis[parent]
        children = at(f.coefficients if end > n_parents else bar, end - f.size)
        own = f.coefficients[parent]
        factor = weight * power[parent]
        for axis in range(first, f.size):
            own += children[axis] * z[axis]
            momentum[axis] += children[axis] * factor
        bar[parent] = own
        end -= f.size - first


@routine
def travel(target: Ints, force: Ints, z: Reals, momentum: Reals, step_size: float, steps: int, scratch: Reals) -> int:
    """Leapfrog. Returns the number of steps past the polynomial's reach, which took the true gradient."""
    e, f, true_gradients = view_evaluator(target, target), view_force(force, force), 0
    for kick in range(steps + 1):
        weight = step_size if 0 < kick < steps else step_size / 2
        if is_trusted(force, z):
            push(force, z, weight, momentum, scratch)
        else:
            place(force, z, e.x)
            call_back(e.function, e.context, GRADIENT)
            true_gradients += 1
            is_last = true_gradients >= f.patience[0]
            for k in range(f.size):
                pull = (step_size / 2 if is_last else weight) * e.gradient[k]
                add_scaled(momentum, pull, at(f.root, k * f.size), f.size)
            if is_last:
                break
        add_scaled(z, step_size if kick < steps else 0.0, momentum, f.size)
    return true_gradients


@routine
def run_chain(target: Ints, force: Ints, state: Reals, randoms: Reals, n_draws: int, mode: int, rows: Reals) -> None:
    """`state` holds the log density, z, and scratch.

    Each draw's `randoms` are a step size, a number of steps, an exponential number, a momentum, and the uniform
    numbers of its record.
    """
    e, size = view_evaluator(target, target), view_force(force, force).size
    position, z, scratch = at(state, 1), at(state, 1 + size), at(state, 1 + 2 * size)
    for _ in range(n_draws):
        momentum = at(randoms, 3)
        copy(z, position, size)
        before = dot(momentum, momentum, size) / 2 - state[0]
        rows[TRUE_GRADIENTS] = travel(target, force, z, momentum, randoms[0], int(randoms[1]), scratch)
        place(force, z, e.x)
        copy(e.uniforms, at(momentum, size), e.n_uniforms)
        call_back(e.function, e.context, mode)
        log_density = e.log_density[0]
        copy(at(rows, N_STATISTICS + 2 * size), e.kept, e.n_kept)
        error = dot(momentum, momentum, size) / 2 - log_density - before
        accepted = error < randoms[2] and log_density < np.inf
        for k in range(size):
            rows[N_STATISTICS + k], rows[N_STATISTICS + size + k] = e.x[k], e.gradient[k]
            position[k] = z[k] if accepted else position[k]
        state[0] = log_density if accepted else state[0]
        rows[LOG_DENSITY], rows[ENERGY] = log_density, before + error if accepted else before
        rows[ENERGY_ERROR], rows[ACCEPTED] = error, 1.0 if accepted else 0.0
        randoms, rows = at(randoms, 3 + size + e.n_uniforms), at(rows, N_STATISTICS + 2 * size + e.n_kept)
