"""Compiled Metropolis moves between pairings of left and right flanks; and of the parameters too, under a guide."""

from typing import NamedTuple

import numpy as np

from scr_models.compiled.dice import accepts, below, jitter
from scr_models.compiled.routines import Ints, Reals, routine_for
from scr_models.compiled.simd import add_scaled, at, copy, dot, fill_monomials
from scr_models.compiled.views import viewer

routine = routine_for("flanks")


class Matching(NamedTuple):
    n_ids: int
    n_offered: int
    pairs: Ints  # (pair, 2), in the order of their left IDs
    starts: Ints  # of each left ID's run of those
    offered: Ints  # the pairs that may be joined or parted
    log_gain: Reals  # what each pair adds to the log density over its two IDs apart; NaN unless it is offered
    log_by_number: Reals  # what each number of pairs adds
    chosen: Ints  # each ID's pair, or -1
    random: Ints


class Polynomials(NamedTuple):
    """The log density with no pairs, and each pair's gain, as polynomials in the whitened parameters z."""

    size: int
    n_terms: int
    parent: Ints  # a monomial is its parent times the coordinate `axis`
    axis: Ints
    unpaired: Reals
    gains: Reals  # (pair, term)
    radius: Reals  # one number, beyond which they are not trusted
    z: Reals  # then a spare copy
    powers: Reals  # the monomials
    whole: Reals  # the coefficients of the log density under the present pairing


view_matching, view_polynomials = map(viewer, (Matching, Polynomials))


@routine
def move_pairing(matching: Ints, moves: int) -> None:
    """A move takes a pair at random. If it is chosen, it is parted.

    Otherwise it is joined, and any partners that this leaves are parted, or if there are two, joined with each other.
    Each move has a reverse that is as likely.
    """
    m = view_matching(matching, matching)
    number = 0
    for one in range(m.n_ids):
        number += m.chosen[one] >= 0
    number //= 2
    for _ in range(moves):
        pair = m.offered[below(m.random, m.n_offered)]
        of_left = m.chosen[m.pairs[2 * pair]]
        of_right = m.chosen[m.pairs[2 * pair + 1]]
        second = -1
        change = 0
        if of_left == pair:
            gain = -m.log_gain[pair]
            change = -1
        elif of_left < 0 and of_right < 0:
            gain = m.log_gain[pair]
            change = 1
        elif of_left < 0 or of_right < 0:
            gain = m.log_gain[pair] - m.log_gain[max(of_left, of_right)]
        else:
            other_left = m.pairs[2 * of_right]
            other_right = m.pairs[2 * of_left + 1]
            for place in range(m.starts[other_left], m.starts[other_left + 1]):
                second = place if m.pairs[2 * place + 1] == other_right else second
            if second < 0:
                continue
            gain = m.log_gain[pair] + m.log_gain[second] - m.log_gain[of_left] - m.log_gain[of_right]
        if not accepts(m.random, gain + m.log_by_number[number + change] - m.log_by_number[number]):
            continue
        for old in (of_left, of_right):
            if old >= 0:
                m.chosen[m.pairs[2 * old]] = m.chosen[m.pairs[2 * old + 1]] = -1
        for new in (pair if change >= 0 else -1, second):
            if new >= 0:
                m.chosen[m.pairs[2 * new]] = m.chosen[m.pairs[2 * new + 1]] = new
        number += change


@routine
def value_at(polynomials: Ints, z: Reals) -> float:
    """That of `whole`. It leaves the monomials in `powers`."""
    p = view_polynomials(polynomials, polynomials)
    fill_monomials(p.powers, p.parent, p.axis, z, p.n_terms)
    return dot(p.whole, p.powers, p.n_terms)


@routine
def move_parameters(matching: Ints, polynomials: Ints, moves: int) -> float:
    """Returns the guide's log density afterwards, but for `log_by_number`."""
    m = view_matching(matching, matching)
    p = view_polynomials(polynomials, polynomials)
    copy(p.whole, p.unpaired, p.n_terms)
    for one in range(m.n_ids):
        if m.chosen[one] >= 0 and m.pairs[2 * m.chosen[one]] == one:
            add_scaled(p.whole, 1.0, at(p.gains, m.chosen[one] * p.n_terms), p.n_terms)
    offer = at(p.z, p.size)
    value = value_at(polynomials, p.z)
    for _ in range(moves):
        for k in range(p.size):
            offer[k] = p.z[k] + 1.9 / np.sqrt(p.size) * jitter(m.random)
        offered = value_at(polynomials, offer)
        if dot(offer, offer, p.size) < p.radius[0] * p.radius[0] and accepts(m.random, offered - value):
            value = offered
            copy(p.z, offer, p.size)
    return value_at(polynomials, p.z)


@routine
def follow_guide(matching: Ints, polynomials: Ints, rounds: int, sweeps: int) -> float:
    """Move both in turn, in an order that reads the same backwards. Returns the change in `move_parameters`' value."""
    m = view_matching(matching, matching)
    p = view_polynomials(polynomials, polynomials)
    before = move_parameters(matching, polynomials, 0)
    after = move_parameters(matching, polynomials, 8 * p.size)
    for _ in range(rounds):
        for place in range(m.n_offered):
            m.log_gain[m.offered[place]] = dot(at(p.gains, m.offered[place] * p.n_terms), p.powers, p.n_terms)
        move_pairing(matching, sweeps * m.n_offered)
        after = move_parameters(matching, polynomials, 8 * p.size)
    return after - before
