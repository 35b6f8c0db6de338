"""The options of the closed non-spatial models."""

from dataclasses import dataclass

from scr_models.modelling.options import Options


@dataclass(frozen=True, eq=False)
class ClosedOptions(Options):
    mixture: str | None = None  # the distribution of the animals' random effects

    @property
    def may_have_peaks(self) -> bool:
        return self.mixture == "finite"

    def meaning(self, parameter: str) -> object:
        return self.mixture
