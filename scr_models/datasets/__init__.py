"""An example survey that comes with the package, and public studies fetched from their sources."""

import html
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from scr_models.datasets import layouts
from scr_models.datasets.files import example_folder, fetch
from scr_models.errors import choose
from scr_models.space.statespace import StateSpace
from scr_models.tables.reading import Described

__all__ = ["Dataset", "example_folder", "load", "names"]

EXAMPLE_CRS = "EPSG:32633"
_CATALOGUE = tomllib.loads(Path(__file__).with_name("studies.toml").read_text(encoding="utf-8"))


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """A study, ready for a factory. Lengths are in metres, except for `clusterexercise`, which is in km.

    Attributes:
        data: The survey.
        space: Its habitat, where the source gives one.
        credit: Who collected it; cite them if you use it.
        extras: Other habitats or tables that come with it.

    Examples:
        >>> scr.datasets.load("example").credit
        'Simulated with scr_models.'
    """

    data: Any
    space: StateSpace | None
    credit: str
    extras: dict[str, Any] = field(default_factory=dict)

    _when_misplaced = "Pass its .data for the survey, and its .space for the habitat."

    def _parts(self) -> dict[str, Any]:
        parts = {"data": self.data, "space": self.space, "extras": list(self.extras) or None}
        return {name: part for name, part in parts.items() if part is not None}

    def __repr__(self) -> str:
        return "\n".join([f"Dataset. {self.credit}", *(f".{name}: {part!r}" for name, part in self._parts().items())])

    def _repr_html_(self) -> str:
        page = f"<p><b>Dataset</b>. {html.escape(self.credit)}</p>"
        for name, part in self._parts().items():
            inside = part._repr_html_() if isinstance(part, Described) else f"<pre>{html.escape(repr(part))}</pre>"
            page += f"<code>.{name}</code><blockquote>{inside}</blockquote>"
        return page


def names() -> list[str]:
    """The names that `load` takes.

    Returns:
        A list of them.

    Examples:
        >>> "wolverine" in scr.datasets.names()
        True
    """
    return list(_CATALOGUE["studies"])


def load(name: str) -> Dataset:
    """A study by name, with lengths as `Dataset` states. `"example"` needs no network.

    The others are downloaded once from pinned commits and checked by hash. If `SCR_MODELS_DATA` names a
    folder, they are read from `OWNER/REPOSITORY/PATH` under it instead.

    Args:
        name: One of `names()`.

    Returns:
        A `Dataset`, with the survey, any state-space and the credit.

    Examples:
        >>> scr.datasets.load("example").space.crs
        'EPSG:32633'
    """
    study = _CATALOGUE["studies"][choose("data set", name, names())]
    repository, digests = study.get("repository"), study.get("files", {})
    files = [fetch(repository, _CATALOGUE["commits"][repository], path, digest) for path, digest in digests.items()]
    data, space, extras = getattr(layouts, study["layout"])(*files, **study.get("options", {}))
    return Dataset(data, space, study["credit"], dict(extras))
