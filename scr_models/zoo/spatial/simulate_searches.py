"""The simulator of searches."""

from numbers import Real
from typing import Any

from scr_models.data.layout import ONE_SESSION
from scr_models.data.searched import SHAPES
from scr_models.errors import choose, whole
from scr_models.modelling.simulation import Parameters
from scr_models.progress import shows_progress
from scr_models.readers.searches import with_outlines
from scr_models.readers.sessions import Occasions, session_labels, sessions_in, settle_sessions
from scr_models.readers.shapes import stated_shapes, with_usage
from scr_models.readers.traps import read_layouts
from scr_models.space.statespace import plane_of
from scr_models.tables.labels import in_order
from scr_models.tables.read import read_table
from scr_models.zoo.spatial.family import Spaces
from scr_models.zoo.spatial.simulate import Planned, empty_survey, simulate_captures


@shows_progress
def simulate_searches(
    searched: object,
    space: Spaces,
    parameters: Parameters,
    *,
    shape: str = "polygon",
    detector: str = "count",
    occasions: Occasions = None,
    effort: object = None,
    **options: Any,
) -> Any:
    """Simulate a search of plots or lines.

    The other arguments are those of `simulate_captures`. It and `simulate_open` take the result as their traps.

    Args:
        searched: The plots or lines: a GIS file, shapely shapes or a table of vertices.
        space: The habitat, or a dict with one for each session.
        parameters: `lam0`, `sigma` and any slopes, and the population's size: `N`, `E_N` or `D`.
        shape: `"polygon"` or `"line"`, for a table of vertices.
        detector: `"count"`, or `"multi"` where an animal is found at most once an occasion.
        occasions: Their number, or one for each session. By default, the last with effort or a capture.
        effort: `trap`, `occasion` and `effort`, then optionally `session` and covariates; or `trap` and a column for
            each occasion. 0 is a trap switched off. By default it is 1 throughout.
        **options: The other arguments of `simulate_captures`, such as `formula`, `covariates` and `seed`.

    Returns:
        The `Searches`.

    Examples:
        >>> plot = {"trap": "A", "x": [0, 300, 300, 0], "y": [0, 0, 200, 200]}
        >>> cells = scr.StateSpace.from_buffer(dict(plot, trap=list("abcd")), 150, spacing=20)
        >>> scr.simulate_searches(plot, cells, {"N": 40, "lam0": 1, "sigma": 40}, occasions=3, seed=1).detector
        'count'
    """
    plane = plane_of(space)
    shapes = stated_shapes(searched, choose("shape", shape, SHAPES), plane.crs, plane.units, None).in_plane(plane)
    usage = None if effort is None else read_table(effort, name="effort")
    sessions = settle_sessions(shapes.table, usage, listed=sessions_in(occasions))
    for names in (session_labels(table) for table in (shapes.table, usage) if table is not None):
        sessions += [] if names is None else list(names)
    shapes = with_usage(shapes, whole("occasions", occasions) if isinstance(occasions, Real) else 1)
    array = read_layouts(shapes.table, shapes.placed, usage, in_order(sessions) or [ONE_SESSION], occasions, fallback=1)
    layouts = tuple(with_outlines(layout, shapes, shape) for layout in array.layouts)
    return simulate_captures(
        empty_survey(Planned(layouts, plane, array.in_total), detector), space, parameters, **options
    )
