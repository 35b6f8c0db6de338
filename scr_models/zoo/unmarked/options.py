"""The options of mark-resight."""

from dataclasses import dataclass

from scr_models.modelling.options import Options


@dataclass(frozen=True, eq=False)
class ResightOptions(Options):
    known: int | None = None  # the marked animals, where they are taken to be a random sample
    natural: bool | None = None  # whether the marks are natural, so that their number is unknown

    @property
    def n_certain(self) -> int:
        return self.known or 0
