"""Random surveys as tables, and what it means for two to be the same."""

import numpy as np
import pandas as pd

import scr_models as scr

SEEDS = range(6)


def random_survey(seed, *, sessions=("1",), fractions=True, detector="proximity", removals=False):
    rng = np.random.default_rng(seed)
    traps, effort, captures = [], [], []
    for place, session in enumerate(sessions):
        names, occasions = [f"0{k}" for k in range(1, 6 + place)], 4 + place
        xy = (rng.uniform(0, 3000, (2, len(names))) + np.array([[500_000], [5_200_000]])).round(2)
        cover = rng.choice(["open", "forêt"], len(names))
        traps.append(pd.DataFrame({"session": session, "trap": names, "x": xy[0], "y": xy[1], "cover": cover}))
        used = pd.MultiIndex.from_product([names, range(1, occasions + 1)], names=["trap", "occasion"]).to_frame(False)
        effort.append(used.assign(session=session, effort=rng.choice([0, 1, 1, 0.5 if fractions else 1], len(used))))
        for animal in ["0201", "201", "1911.52070", "1911.5207"] if place != 1 else []:
            rows = effort[-1].query("effort > 0").sample(3, random_state=rng).drop_duplicates("occasion")
            removed = (rows["occasion"] == rows["occasion"].max()) & (removals and rng.random() < 0.5)
            of_animal = {"individual": animal, "removed": removed.astype(int), "sex": rng.choice(["f", "m", None])}
            captures.append(rows.drop(columns="effort").assign(**of_animal))
    return scr.read_captures(pd.concat(captures), pd.concat(traps), effort=pd.concat(effort), detector=detector)


def assert_same(ours, theirs, *, covariates=True):
    for part, keys in (("captures", 6), ("traps", 3), ("effort", 4)):
        a, b = (getattr(data, part).iloc[:, : None if covariates else keys] for data in (ours, theirs))
        a, b = (frame.astype(object).where(frame.notna(), "?").infer_objects() for frame in (a, b))
        pd.testing.assert_frame_equal(a, b, check_dtype=False, check_like=True, atol=1e-6, rtol=0)


def write_untidily(frame, path, rng):
    usual = {"individual": ["ID", "Animal"], "trap": ["Detector", "Station"], "x": ["Easting"], "y": ["Northing"]}
    case = rng.choice([str.upper, str.lower, str.title])
    frame = frame.rename(columns={name: case(rng.choice([name, *others])) for name, others in usual.items()})
    frame = frame.rename(columns={"occasion": case("occasion"), "effort": case("effort")})
    separator = str(rng.choice([",", ";", "\t", " ", "excel"]))
    if separator == "excel":
        frame.to_excel(path.with_suffix(".xlsx"), index=False, startrow=rng.integers(3), startcol=rng.integers(2))
        return path.with_suffix(".xlsx")
    missing, decimal = str(rng.choice(["NA", "n/a", "NULL", "#N/A"])), "," if separator == ";" else "."
    lines = frame.to_csv(index=False, sep=separator, decimal=decimal, na_rep=missing, lineterminator="\n").splitlines()
    if rng.random() < 0.5:
        lines = [line.replace(separator, f" {separator} ") + separator for line in lines]
    lines.insert(rng.integers(1, len(lines)), separator * 3)
    title = ["Camera survey of spring 2024", ""] * int(rng.integers(2))
    encoding = str(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]))
    path.write_bytes(str(rng.choice(["\n", "\r\n", "\r"])).join([*title, *lines]).encode(encoding))
    return path


def wide(layout):
    usage = pd.DataFrame(layout.effort.astype(int)).rename(columns=lambda k: str(k + 1))
    return layout.traps.iloc[:, :3].join(usage)


def dated(data):
    """A deployment for each day that a trap ran, and a record for each capture."""
    first, day = pd.Timestamp("2024-01-13"), pd.Timedelta(days=1)
    periods = data.effort.query("effort > 0").merge(data.traps)
    periods["start"] = first + (periods["occasion"] - 1) * day
    periods["end"] = periods["start"] + periods["effort"] * day
    records = data.captures.assign(time=first + (data.captures["occasion"] - 0.9) * day)
    return records[["individual", "trap", "time", "sex"]], periods[["trap", "x", "y", "start", "end"]]


def assert_same_while_running(read, data):
    assert read.captures.iloc[:, :4].values.tolist() == data.captures.iloc[:, :4].values.tolist()
    assert read.effort.query("effort > 0").values.tolist() == data.effort.query("effort > 0").values.tolist()
