"""camtrapR's record table and camera table."""

from scr_models.data.captures import Captures
from scr_models.data.counts import Counts
from scr_models.readers.records import Dating, from_dated
from scr_models.tables.read import check_columns, read_table
from scr_models.tables.reading import reader
from scr_models.tables.table import Columns


@reader
def read_camtrapr(
    records: object,
    cameras: object,
    *,
    species: str | None = None,
    occasion_length: float = 1,
    start: object = None,
    dayfirst: bool | None = None,
    marked: bool | None = None,
    detector: str = "proximity",
    crs: object = None,
    units: str | None = None,
    columns: Columns = None,
) -> Captures | Counts:
    """Read camtrapR's tables.

    As in camtrapR, a setup or retrieval with a date but no time is at noon, and a problem takes its whole days.

    Args:
        records: `Station`, `DateTimeOriginal`, and optionally `Species` and `Individual`.
        cameras: `Station`, coordinates, `Setup_date`, `Retrieval_date`, and optionally `Problem1_from`, `Problem1_to`.
        species: The one to keep, if there is a `species` column.
        occasion_length: In days.
        start: When the first occasion begins; by default, midnight before the first deployment.
        dayfirst: The order of dates such as 01/02/2024, where no date in the table proves it.
        marked: `True` for `Captures`, `False` for `Counts`; by default, captures if any record names its animal.
        detector: `"proximity"` counts an animal once for each trap and occasion; `"count"` counts every record.
        crs: The coordinates' CRS. Longitude and latitude are projected to metres.
        units: The coordinates' unit, such as `"km"`; metres unless this or the CRS says otherwise.
        columns: Your names for the columns.

    Returns:
        `Captures` where the records name animals, and otherwise `Counts`.

    Examples:
        >>> cameras = {"Station": ["A"], "utm_x": [526000], "utm_y": [604000]}
        >>> cameras |= {"Setup_date": ["13/04/2009"], "Retrieval_date": ["15/04/2009"]}
        >>> records = {"Station": ["A"], "Individual": [1], "DateTimeOriginal": ["2009-04-14 06:13:00"]}
        >>> scr.read_camtrapr(records, cameras).effort["effort"].tolist()
        [0.5, 1.0, 0.5]
    """
    tables = read_table(records, columns=columns, name="records"), read_table(cameras, columns=columns, name="cameras")
    check_columns(columns, *tables)
    options = Dating(occasion_length, start, dayfirst, species, marked, detector, crs, units, at_noon=True)
    return from_dated(*tables, options)
