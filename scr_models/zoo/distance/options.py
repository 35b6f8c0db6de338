"""The options of distance sampling."""

from dataclasses import dataclass, field

from scr_models.modelling.options import Options
from scr_models.space.statespace import StateSpace


@dataclass(frozen=True, eq=False)
class DistanceOptions(Options):
    adjustments: tuple[int, ...] = ()  # the orders of the cosines
    multipliers: dict[str, tuple[float, float]] = field(default_factory=dict)  # each one's mean, and sd of its log
    independence: str | None = None  # of two observers: "point" or "full"
    landscape: StateSpace | None = None  # what maps and regions are of, unless another is given
    factors: dict[str, tuple[float, ...]] = field(default_factory=dict)  # the `allowances` for this survey
    # The ending of the totals that N and D are: "_robust", "_all_strata" or both. None for the covered area's own.
    leading: str | None = None

    @property
    def extrapolates(self) -> bool:
        return self.leading is not None or bool(self.multipliers)

    @property
    def of_all_strata(self) -> bool:
        return "_all_strata" in (self.leading or "")

    @property
    def may_have_peaks(self) -> bool:
        return bool(self.adjustments)

    @property
    def divisors(self) -> tuple[str, ...]:
        return tuple(self.multipliers)

    def meaning(self, parameter: str) -> object:
        return self.adjustments if parameter.startswith(("sigma", "shape", "cosine")) else ()
