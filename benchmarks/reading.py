"""How long large files take to read, each in a new process: python -m benchmarks.reading"""

import tempfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd

import scr_models as scr
from benchmarks.shared import apart, grid, peak_gigabytes, show, timed


def write_records(folder: str, n_records: int) -> None:
    """A year of 1,000 cameras, with each picture timed to the second."""
    rng, cameras = np.random.default_rng(0), grid(32, 500)[:1000]
    cameras.assign(start="2023-01-01", end="2023-12-31").to_csv(Path(folder, "cameras.csv"), index=False)
    times = pd.Timestamp("2023-01-01") + pd.to_timedelta(rng.integers(365 * 86_400, size=n_records), unit="s")
    records = {"individual": rng.integers(3000, size=n_records), "trap": rng.integers(1000, size=n_records)}
    pd.DataFrame(records | {"datetime": times}).to_csv(Path(folder, "records.csv"), index=False)


def write_small_files(folder: Path) -> None:
    """Files that are small, but that a careless reader takes long over."""
    (folder / "traps.txt").write_text("".join(f"T{k} {50 * k} 0{' 1' * 200}\n" for k in range(100)))
    (folder / "captures.txt").write_text("".join(f"{session} a 1 T1\n" for session in range(20)))
    book = openpyxl.Workbook()
    for row in [["trap", "x", "y"], *grid(3, 100).to_numpy().tolist()]:
        book.active.append(row)
    book.active.cell(1_000_000, 50).font = openpyxl.styles.Font(bold=True)
    book.save(folder / "traps.xlsx")


def read(reader: str, files: list[str], options: dict[str, str]) -> dict[str, float]:
    return {"seconds": timed(lambda: getattr(scr, reader)(*files, **options))[1], "peak GB": peak_gigabytes()}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        rows = {}
        for size in (10_000, 100_000, 1_000_000):
            apart(write_records, folder, size)
            files = [f"{folder}/records.csv", f"{folder}/cameras.csv"]
            rows[f"{size:,} records"] = apart(read, "read_records", files, {})
        write_small_files(Path(folder))
        files = [f"{folder}/captures.txt", f"{folder}/traps.txt"]
        rows["20 sessions of daily usage"] = apart(read, "read_secr", files, {"detector": "proximity"})
        rows["a formatted cell a million rows down"] = apart(read, "read_table", [f"{folder}/traps.xlsx"], {})
    show(rows)
