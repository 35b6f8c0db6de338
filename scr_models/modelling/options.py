"""The choices that only one family of models has."""

from dataclasses import dataclass, field
from typing import Protocol, Self


class _Described(Protocol):
    @property
    def options(self) -> "Options": ...


@dataclass(frozen=True, eq=False)
class Options:
    """A family subclasses this with fields of its own. General code asks only what is here."""

    counts: str | None = field(default=None, kw_only=True)  # the distribution of counts, where that was chosen

    @classmethod
    def of(cls, description: _Described) -> Self:
        """A model's options, or the defaults if it was given none."""
        return description.options if isinstance(description.options, cls) else cls()

    @property
    def may_have_peaks(self) -> bool:
        """Whether they can give the likelihood several peaks."""
        return False

    @property
    def divisors(self) -> tuple[str, ...]:
        """The parameters that turn what was counted into animals."""
        return ()

    @property
    def extrapolates(self) -> bool:
        """Whether N is worked out from the number that the likelihood sees, which is then `N_counted`."""
        return False

    @property
    def n_certain(self) -> int:
        """The animals that are certain to be there, and so are not among psi's trials."""
        return 0

    def meaning(self, parameter: str) -> object:
        """What must be equal in two models for a parameter to be the same thing in both."""
        return None
