"""The options of the open models."""

from dataclasses import dataclass, field


@dataclass(frozen=True, eq=False)
class OpenOptions:
    movement: str | None = None  # of activity centres between sessions; None in a non-spatial model
    # For each parameter, the variables of its formula that change through an animal's life, and what each stands for.
    life_terms: dict[str, dict[str, str]] = field(default_factory=dict)
    individual_effects: dict[str, str] = field(default_factory=dict)  # the sd of each parameter that has one

    counts: str | None = None  # the distribution of counts, unless that is Poisson

    def meaning(self, parameter: str) -> object:
        """What must be equal in two models for a parameter to be the same thing in both."""
        varies = [name for name in self.individual_effects if f"{parameter}_".startswith(f"{name}_")]
        return None if parameter.endswith(("_share", "_mu")) else varies or self.movement
