"""The supports: what each family of models leaves unobserved, and how its data meet the likelihood."""

from typing import TYPE_CHECKING

from scr_models.data.captures import Captures
from scr_models.data.counts import Counts
from scr_models.data.distances import Distances
from scr_models.data.histories import Histories
from scr_models.data.points import Points
from scr_models.models.supports.base import Support
from scr_models.models.supports.closed import Closed
from scr_models.models.supports.distance import Strip
from scr_models.models.supports.spatial import Habitat, SeenDirectly, Trapped

if TYPE_CHECKING:
    from scr_models.models.description import Description

SUPPORTS: dict[type, type[Support]] = {
    Captures: Trapped,
    Counts: Habitat,
    Distances: Strip,
    Histories: Closed,
    Points: SeenDirectly,
}


def support_for(description: "Description") -> Support:
    return SUPPORTS[type(description.data)](description)
