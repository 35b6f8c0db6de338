"""The options of the open models."""

from dataclasses import dataclass

from scr_models.modelling.options import Options


@dataclass(frozen=True, eq=False)
class OpenOptions(Options):
    movement: str | None = None  # of activity centres between sessions; None in a non-spatial model

    def meaning(self, parameter: str) -> object:
        return None if parameter.endswith(("_share", "_mu")) else self.movement
