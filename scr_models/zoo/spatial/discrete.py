"""The family of spatial capture-recapture on a state-space of cells."""

from collections.abc import Callable
from typing import ClassVar

from scr_models.data.captures import Captures
from scr_models.modelling.defaults import Default, beta, log_normal, slopes_only
from scr_models.modelling.support import Support
from scr_models.zoo.spatial.family import Spaces, Spatial
from scr_models.zoo.spatial.support import ContinuousSupport


def detection_defaults(support: Support, sigma: float) -> dict[str, Default]:
    """The default priors of detection at traps, about first guesses of the baseline rate and of sigma."""
    rate, dispersion = support.typical_rate, support.dispersion
    return ({dispersion: log_normal(2.0, 2.0)} if dispersion else {}) | {
        "p0": beta(1, 1, start=min(rate, 0.3), slope_sd=2.5),
        "lam0": log_normal(rate, 2.5, slope_sd=2.5),
        "sigma": log_normal(sigma, 1.25, slope_sd=1),
        "shape": log_normal(3.0, 0.75, slope_sd=1),
    }


class SCR(Spatial):
    names: ClassVar[tuple[str, ...]] = ("scr_discrete", "scr_inhomogeneous")

    def defaults(self) -> dict[str, Default]:
        of_cells = {"D": slopes_only(2), "cost": slopes_only(1), "use": slopes_only(1)}
        return detection_defaults(self.support, self.description.typical_sigma) | of_cells


class SCR0(SCR):
    """Its parameters and priors are those of `scr_discrete`."""

    names = ("scr0",)
    continuous = True
    support_type = ContinuousSupport


def plain_scr(data: Captures, space: Spaces, detection: str) -> Callable[[str], SCR]:
    """The simplest closed model of some captures, as a function of the distribution of their counts."""
    return lambda counts: SCR.of("scr_discrete", data, space, detection, counts=counts)
