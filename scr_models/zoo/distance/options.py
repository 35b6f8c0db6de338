"""The options of distance sampling."""

from dataclasses import dataclass, field

from scr_models.modelling.options import Options


@dataclass(frozen=True, eq=False)
class DistanceOptions(Options):
    adjustments: tuple[int, ...] = ()  # the orders of the cosines
    multipliers: dict[str, tuple[float, float]] = field(
        default_factory=dict
    )  # each one's mean, and sd on the log scale

    @property
    def may_have_peaks(self) -> bool:
        return bool(self.adjustments)

    @property
    def divisors(self) -> tuple[str, ...]:
        return tuple(self.multipliers)

    def meaning(self, parameter: str) -> object:
        return self.adjustments if parameter.startswith(("sigma", "shape", "cosine")) else ()
