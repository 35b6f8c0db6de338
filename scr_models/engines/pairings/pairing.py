"""Compiled Metropolis moves between pairings of left and right flanks."""

import numpy as np

from scr_models.compiled.routines import kept


@kept(nogil=True)
def move_pairing(
    pairs: np.ndarray,
    starts: np.ndarray,
    log_gain: np.ndarray,
    log_by_number: np.ndarray,
    chosen: np.ndarray,
    moves: int,
    rng: np.random.Generator,
) -> None:
    """Update `chosen`, which has each ID's row among the `pairs`, or -1.

    The pairs are in the order of their left IDs, whose runs begin at `starts`. `log_gain` is what each adds to the log
    density over its two IDs apart, and `log_by_number` what each number of pairs adds.

    A move takes a pair at random. If it is chosen, it is parted. Otherwise it is joined, and any partners that this
    leaves are parted, or if there are two, joined with each other. Each move has a reverse that is as likely.
    """
    number = np.sum(chosen >= 0) // 2
    for _ in range(moves):
        pair = int(rng.random() * len(pairs))
        left, right = pairs[pair]
        of_left = chosen[left]
        of_right = chosen[right]
        second = -1
        change = 0
        if of_left == pair:
            gain = -log_gain[pair]
            change = -1
        elif of_left < 0 and of_right < 0:
            gain = log_gain[pair]
            change = 1
        elif of_left < 0 or of_right < 0:
            gain = log_gain[pair] - log_gain[max(of_left, of_right)]
        else:
            other_left = pairs[of_right, 0]
            other_right = pairs[of_left, 1]
            for place in range(starts[other_left], starts[other_left + 1]):
                second = place if pairs[place, 1] == other_right else second
            if second < 0:
                continue
            gain = log_gain[pair] + log_gain[second] - log_gain[of_left] - log_gain[of_right]
        if not gain + log_by_number[number + change] - log_by_number[number] > -rng.standard_exponential():
            continue
        for old in (of_left, of_right):
            if old >= 0:
                chosen[pairs[old, 0]] = chosen[pairs[old, 1]] = -1
        for new in (pair if change >= 0 else -1, second):
            if new >= 0:
                chosen[pairs[new, 0]] = chosen[pairs[new, 1]] = new
        number += change
