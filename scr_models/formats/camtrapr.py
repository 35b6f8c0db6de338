"""camtrapR's record table and camera table."""

from typing import Any

from scr_models.data.captures import Captures
from scr_models.data.counts import Counts
from scr_models.data.records import from_dated
from scr_models.data.table import Columns, check_columns, read_table


def read_camtrapr(
    records: Any,
    cameras: Any,
    *,
    species: str | None = None,
    occasion_length: float = 1,
    start: Any = None,
    dayfirst: bool | None = None,
    marked: bool | None = None,
    detector: str = "proximity",
    crs: Any = None,
    units: str | None = None,
    columns: Columns = None,
) -> Captures | Counts:
    """Read camtrapR's tables. The other arguments are those of `read_records`.

    As in camtrapR, a setup, retrieval or problem with a date but no time is taken to happen at noon.

    Args:
        records: `Station`, `DateTimeOriginal`, and optionally `Species` and `Individual`.
        cameras: `Station`, coordinates, `Setup_date`, `Retrieval_date`, and optionally `Problem1_from`, `Problem1_to`.

    Examples:
        >>> cameras = {"Station": ["A"], "utm_x": [526000], "utm_y": [604000]}
        >>> cameras |= {"Setup_date": ["13/04/2009"], "Retrieval_date": ["15/04/2009"]}
        >>> records = {"Station": ["A"], "Individual": [1], "DateTimeOriginal": ["2009-04-14 06:13:00"]}
        >>> scr.read_camtrapr(records, cameras).effort["effort"].tolist()
        [0.5, 1.0, 0.5]
    """
    tables = read_table(records, columns=columns, name="records"), read_table(cameras, columns=columns, name="cameras")
    check_columns(columns, *tables)
    return from_dated(
        *tables,
        occasion_length=occasion_length,
        start=start,
        dayfirst=dayfirst,
        species=species,
        marked=marked,
        detector=detector,
        noon=True,
        crs=crs,
        units=units,
    )
