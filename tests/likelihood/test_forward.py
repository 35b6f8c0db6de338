"""The forward algorithm, against a sum over every path."""

import itertools

import numpy as np

from scr_models.likelihood.forward import forward


def test_it_sums_over_every_path():
    rng = np.random.default_rng(0)
    initial, transitions, emissions = (
        rng.dirichlet(np.ones(3)),
        rng.dirichlet(np.ones(3), (3, 3)),
        rng.random((4, 2, 3)),
    )
    total = np.zeros(2)
    for path in itertools.product(range(3), repeat=4):
        moves = np.prod([transitions[k, a, b] for k, (a, b) in enumerate(itertools.pairwise(path))])
        total += initial[path[0]] * moves * emissions[range(4), :, path].prod(axis=0)
    np.testing.assert_allclose(forward(initial, transitions, emissions), total)
