"""Differences in capture probability that nobody recorded, as an effect of each animal on logit p."""

from collections.abc import Iterator

import numpy as np

from scr_models import papers
from scr_models.likelihood.arrays import Array, Backend, as_data
from scr_models.likelihood.detection import softplus
from scr_models.model.defaults import Default, beta, half_normal
from scr_models.model.notes import Method, Note, Peaks
from scr_models.model.protocols import ended
from scr_models.parameters.algebra import Values, logsumexp, to_link

MIXTURES = ("logit_normal", "beta", "finite")


class Effects:
    """`mean` names the parameter that is the mean of a beta mixture. With no `mixture`, every effect is 0."""

    def __init__(self, mixture: str | None, survey: str, mean: str, n_occasions: int) -> None:
        self.mixture = mixture
        self._mean = mean
        self._sd = ended("sigma_p", survey)
        self._share = ended("share", survey)
        # Even steps whose sinh gives the nodes: fine near the middle, and reaching far into the tails. The step
        # shrinks with the number of occasions, as the peak of each animal's likelihood does.
        end = 11 if mixture == "beta" else 6
        self._steps = np.linspace(-end, end, 2 * round(end * max(20, 7 * np.sqrt(n_occasions))))

    @property
    def defaults(self) -> dict[str, Default]:
        of_classes = {self._share: beta(1, 1).measured_in("share")} if self.mixture == "finite" else {}
        return {self._sd: half_normal(2).measured_in("logit")} | of_classes

    def nodes(self, values: Values, xp: Backend) -> tuple[Array, Array]:
        """The effects that a sum over animals takes, and the logs of their weights."""
        if self.mixture is None:
            return np.zeros(1), np.zeros(1)
        sd = values[self._sd]
        if self.mixture == "finite":
            return xp.stack([-sd, sd]), xp.log(xp.stack([1 - values[self._share], values[self._share]]))
        # The nodes follow sigma_p while it is small, and then the logistic curve's own scale.
        effects = as_data(np.sinh(self._steps), xp) * (sd / xp.sqrt(1 + sd**2))
        log_weights = as_data(np.log(np.cosh(self._steps)), xp)
        if self.mixture == "logit_normal":
            log_weights = log_weights - as_data(np.sinh(self._steps) ** 2, xp) * (0.5 / (1 + sd**2))
        else:
            mean = values[self._mean]
            logits = to_link("logit", mean, xp) + effects
            log_weights = log_weights - (softplus(-logits, xp) / (1 - mean) + softplus(logits, xp) / mean) / sd**2
        return effects, log_weights - logsumexp(log_weights, xp)

    def draw(self, values: Values, size: int, rng: np.random.Generator) -> np.ndarray:
        if self.mixture is None:
            return np.zeros(size)
        sd = values[self._sd]
        if self.mixture == "logit_normal":
            return rng.normal(0, sd, size)
        if self.mixture == "finite":
            return np.where(rng.random(size) < values[self._share], sd, -sd)
        mean = values[self._mean]
        caught, missed = (np.maximum(rng.standard_gamma(1 / (sd**2 * one), size), 1e-300) for one in (1 - mean, mean))
        return np.log(caught) - np.log(missed) - to_link("logit", mean)

    def notes(self) -> Iterator[Note]:
        yield Method(f"Capture probability varied between animals as a {str(self.mixture).replace('_', '-')} mixture.")
        yield papers.PLEDGER if self.mixture == "finite" else papers.DORAZIO_ROYLE
        if self.mixture == "finite":
            yield Peaks()
