"""Random surveys as the likelihood takes them, and the kernel's agreement with the reference."""

import itertools

import numpy as np
import pytensor
import pytensor.tensor as pt
from helpers import uncompiled
from scipy.special import log_softmax

from scr_models.likelihood.detection import DETECTIONS
from scr_models.likelihood.encounters import Animal, Encounters, Session
from scr_models.likelihood.histories import log_history
from scr_models.likelihood.kernel.passes import GRADIENT
from scr_models.likelihood.problem import Inputs, Problem
from scr_models.likelihood.runner import Runner


def random_animal(rng, index, session, detector, totals, n_kinds):
    traps, occasions = session.effort.shape
    near = np.linalg.norm(session.traps - session.traps[rng.integers(traps)], axis=1) < 3
    history = np.zeros((traps, occasions))
    while not history.any():
        history = (rng.random((traps, occasions)) < 0.25) * (session.effort > 0) * near[:, None] * 1.0
        near[rng.integers(traps)] |= not history.any()
    if detector == "multi":
        history *= np.cumsum(history, axis=0) == 1
    elif detector == "count" or totals:
        history *= rng.integers(1, 4, history.shape)
    trap, occasion = np.nonzero(history)
    present = occasion.max() + 1 if rng.random() < 0.3 else occasions
    kinds = np.arange(n_kinds) if rng.random() < 0.4 else rng.integers(n_kinds, size=1)
    return Animal(index, trap, occasion, history[trap, occasion], present, kinds)


def random_encounters(seed, detection, detector, *, totals=False, behaviours=(), distances="straight", n_traps=12):
    rng = np.random.default_rng(seed)
    n_kinds, n_settings, sessions, animals = 2, 3, [], []
    for index in range(2):
        shape = (n_traps + index, 1 if totals else 4)
        effort = rng.choice([0, 3, 5.0] if totals else [0, 1, 1, 0.4, 2], shape)
        setting = np.broadcast_to(rng.integers(n_settings, size=shape[1]), shape)
        cells = rng.uniform(-4, 12, (150 + 20 * index, 2))
        sessions.append(Session(rng.uniform(0, 8, (shape[0], 2)), effort, setting, cells))
        animals += [random_animal(rng, index, sessions[-1], detector, totals, n_kinds) for _ in range(2)]
    rule = DETECTIONS[detection]
    n_layers = n_kinds if seed % 4 == 1 else 1
    animals.append(animals[0])
    survey = Encounters(rule, detector, totals, sessions, animals, 3, behaviours, distances, 1.2)
    theta = rng.normal([[-1.5], [0.2], [1.0]], 0.25, (3, n_kinds * survey.profiles_per_kind))
    given = np.zeros((0, 0)) if distances == "straight" else rng.uniform(0, 6, (n_traps + 1, 320))
    return survey, Inputs(
        theta, log_softmax(rng.normal(size=320 * n_layers)), log_softmax(rng.normal(size=n_kinds)), given
    )


def runner_of(survey, inputs):
    cells = [session.cells for session in survey.sessions]
    layers = np.arange(2) * (inputs.cell_weights.size > survey.cell_starts[-1])
    return Runner(Problem(cells, np.ones(2, bool), layers, survey.animals, (survey,), survey.typical_sigma))


def summed_by_hand(survey, theta, cell_weights, kind_weights, distances):
    """Each history's log-likelihood given detection, each recorded kind's, and log p*."""
    layers = cell_weights.reshape((-1, survey.cell_starts[-1]))
    by_kind = layers[np.arange(2) % layers.shape[0]]
    weights = [kind_weights[:, None] + by_kind[:, low:high] for low, high in itertools.pairwise(survey.cell_starts)]
    detected = 0
    for session, of_session in enumerate(weights):
        missed = log_history(survey, theta, distances, session, np.arange(2), None, pt)
        detected += (pt.exp(of_session) * -pt.expm1(missed)).sum(axis=1)
    histories, kinds = [], []
    for animal in survey.animals:
        given = log_history(survey, theta, distances, animal.session, animal.kinds, animal, pt)
        recorded = pt.log(detected[animal.kinds].sum())
        histories.append(pt.logsumexp(weights[animal.session][animal.kinds] + given) - recorded)
        kinds.append(recorded - pt.log(detected.sum()))
    return pt.stack([*histories, *kinds, pt.log(detected.sum())])


def from_reference(survey, inputs, cotangent):
    symbols = [pt.dmatrix(), pt.dvector(), pt.dvector(), pt.dmatrix()]
    out = summed_by_hand(survey, *symbols)
    gradient = pt.grad(out @ cotangent, symbols, disconnected_inputs="ignore")
    with uncompiled():
        return pytensor.function(symbols, [out, *gradient], on_unused_input="ignore")(*inputs[:4])


def assert_agree(survey, inputs, cotangent, tolerance=2e-6):
    engine = runner_of(survey, inputs)
    result = engine.forward(inputs, GRADIENT)
    out, *gradient = from_reference(survey, inputs, cotangent)
    for ours in (result, engine.forward(inputs)):  # a pass without slopes takes shortcuts of its own
        np.testing.assert_allclose(ours.out, out, atol=tolerance, rtol=1e-9)
    for ours, theirs in zip(engine.gradient(inputs, result, cotangent)[:4], gradient, strict=True):
        if ours.size:
            np.testing.assert_allclose(ours.ravel(), theirs.ravel(), atol=20 * tolerance, rtol=1e-6)
