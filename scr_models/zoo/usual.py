"""The factory that each kind of survey usually gets."""

from collections.abc import Callable

import pymc as pm

from scr_models.data.counts import Counts
from scr_models.data.distances import Distances
from scr_models.data.histories import Histories
from scr_models.zoo.closed import m0, mb, mh, mt
from scr_models.zoo.distance import distance_sampling
from scr_models.zoo.open import cjs, jolly_seber, scr_open
from scr_models.zoo.scr import scr0, scr_discrete
from scr_models.zoo.unmarked import spatial_counts

type Factory = Callable[..., pm.Model]

FACTORIES: dict[str, Factory] = {
    factory.__name__: factory
    for factory in (scr0, scr_discrete, m0, mt, mb, mh, distance_sampling, spatial_counts, cjs, jolly_seber, scr_open)
}


def usual_factory(data: object, *, has_habitat: bool) -> Factory:
    by_container: dict[type, Factory] = {Histories: m0, Distances: distance_sampling, Counts: spatial_counts}
    return by_container.get(type(data)) or (scr_discrete if has_habitat else scr0)
