"""A quick penalised fit of the baselines and slopes, from which a model takes its M, grid and start."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from scr_models.likelihood.detection import LOG_P
from scr_models.likelihood.kernel.passes import GRADIENT
from scr_models.models.algebra import from_link, to_link
from scr_models.models.description import Description
from scr_models.models.parameters import BASELINE_SPREAD, SLOPE_SPREAD, parameters

ROWS = {"p": 0, "p0": 0, "lam0": 0, "sigma": 1, "shape": 2}


def piloted(description: Description) -> Description:
    """The description with `start` filled in. Costs, mixtures and covariates' distributions stay at a guess."""
    guess = {parameter.name: np.asarray(parameter.start, dtype=float) for parameter in parameters(description)[:-1]}
    values = guess | description.start | description.fixed
    engine, n = description.engine, description.data.n
    # Each unknown is a block of a vector, in units of its prior's spread.
    blocks = []
    for name, predictor in description.predictors.items():
        if predictor.anchor and predictor.anchor not in description.fixed:
            blocks.append(
                (predictor.anchor, predictor.link, np.array([BASELINE_SPREAD.get(name, 2.5)]), predictor, None)
            )
        if predictor.terms and predictor.slopes not in description.fixed and name != "cost":
            spread = SLOPE_SPREAD[name] / predictor.spread
            blocks.append((predictor.slopes, "identity", spread, predictor, predictor.matrix - predictor.centre))
    edges = np.cumsum([len(block[2]) for block in blocks])

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        for (name, link, spread, _, _), part in zip(blocks, np.split(x, edges), strict=False):
            values[name] = from_link(link, to_link(link, guess[name]) + spread * part).reshape(guess[name].shape)
        inputs = description.inputs(values)
        result = engine.forward(inputs, GRADIENT)
        values["p_star"] = np.exp(result.out[-1])
        bars, gradient = engine.gradient(inputs, result, np.append(np.ones(2 * n), 0)), [np.zeros(0)]
        for _, _, spread, predictor, matrix in blocks:
            if predictor.name == "D":
                bar = bars.cell_weights - bars.cell_weights.sum() * np.exp(inputs.cell_weights)
            else:
                bar = bars.theta[ROWS[predictor.name]]
            if predictor is description.baseline and description.rule.scale == LOG_P:
                bar = bar * expit(-predictor.linked(values, np))
            gradient.append(spread * (bar.sum() if matrix is None else bar @ matrix))
        size = n + 10  # keeps the first step short
        return (x @ x / 2 - result.out[:-1].sum()) / size, (x - np.concatenate(gradient)) / size

    x = np.concatenate(
        [
            [],
            *(
                (to_link(link, values[name]) - to_link(link, guess[name])) / spread
                for name, link, spread, _, _ in blocks
            ),
        ]
    )
    with np.errstate(all="ignore"):
        if len(x):
            # A short first step too: a wild sigma would outrun the tables of a large survey.
            x = minimize(
                objective, x, jac=True, method="BFGS", options={"gtol": 1e-4, "hess_inv0": 0.02 * np.eye(len(x))}
            ).x
        objective(x)
        if "sigma" in description.predictors:
            values["typical_sigma"] = np.exp(np.median(description.theta(values, np)[1]))
    start = {name: np.asarray(value) for name, value in values.items() if name not in description.fixed}
    ratio = start.get("typical_sigma", 1) / description.survey.typical_sigma
    # The tables are made for a typical sigma, so a poor first guess of it calls for new ones.
    kept = 0.6 < ratio < 1.4
    start["table_sigma"] = np.asarray(description.survey.typical_sigma * (1 if kept else ratio))
    return description.but(start=start) if kept else replace(description, start=start)
