"""Detection functions. Each is a fall-off with distance, applied on one of three scales."""

from dataclasses import dataclass

import numpy as np

from scr_models.likelihood.arrays import Array, Backend

# Fall-offs, of x = distance / sigma.
GAUSSIAN, LINEAR, HAZARD_RATE = range(3)
# Scales: the fall-off is added to the log probability, the log hazard or the logit.
LOG_P, LOG_HAZARD, LOGIT = range(3)
# 1 - p is held above this, so that certain detection has a finite hazard.
LEAST_MISS = 1e-30


def log_one_minus_exp(x: Array, xp: Backend) -> Array:
    """log(1 - exp(-x)) for x > 0, accurate at both ends."""
    return xp.where(x < 1, xp.log(-xp.expm1(-xp.minimum(x, 1))), xp.log1p(-xp.exp(-xp.maximum(x, 1))))


def softplus(x: Array, xp: Backend) -> Array:
    return np.logaddexp(0.0, x) if xp is np else xp.softplus(x)


@dataclass(frozen=True)
class Detection:
    """A detection function. Its methods take `xp`, which is `numpy` or `pytensor.tensor`."""

    falloff: int
    scale: int

    @property
    def baseline(self) -> str:
        return "lam0" if self.scale == LOG_HAZARD else "p0"

    def intercept(self, linked: Array, xp: Backend = np) -> Array:
        """The baseline on this function's scale, from logit p0 or log lam0."""
        return -softplus(-linked, xp) if self.scale == LOG_P else linked

    def predictor(self, distance: Array, theta: Array, xp: Backend = np) -> Array:
        """The value on this function's scale; `theta` holds the intercept, log sigma and log shape."""
        x = distance * xp.exp(-theta[1])
        if self.falloff == GAUSSIAN:
            return theta[0] - x**2 / 2
        if self.falloff == LINEAR:
            return theta[0] - x
        log_t = xp.minimum(-xp.exp(theta[2]) * xp.log(xp.maximum(x, 1e-150)), 6.0)
        return theta[0] + xp.where(log_t < -30, log_t, log_one_minus_exp(xp.exp(xp.maximum(log_t, -30)), xp))

    def log_volume(self, log_sigma: Array, dimensions: int) -> Array:
        """The log integral of a half-normal or exponential fall-off, over the plane or along a central line."""
        along_line = np.sqrt(2 * np.pi) if self.falloff == GAUSSIAN else 2.0
        return dimensions * log_sigma + float(np.log(2 * np.pi if dimensions == 2 else along_line))

    def hazard(self, distance: Array, theta: Array, xp: Backend = np) -> Array:
        """The hazard -log(1 - p) for one unit of effort."""
        value = self.predictor(distance, theta, xp)
        if self.scale == LOG_HAZARD:
            return xp.exp(value)
        if self.scale == LOGIT:
            return softplus(value, xp)
        return -log_one_minus_exp(xp.maximum(-value, LEAST_MISS), xp)


DETECTIONS = {
    "halfnormal": Detection(GAUSSIAN, LOG_P),
    "exponential": Detection(LINEAR, LOG_P),
    "hazard_rate": Detection(HAZARD_RATE, LOG_P),
    "logistic": Detection(LINEAR, LOGIT),
    "halfnormal_hazard": Detection(GAUSSIAN, LOG_HAZARD),
    "exponential_hazard": Detection(LINEAR, LOG_HAZARD),
}
RULES = DETECTIONS | {"uniform": Detection(GAUSSIAN, LOG_P)}  # with a sigma past all reach
