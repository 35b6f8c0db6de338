"""Random surveys, written in each format and spelling, read back equal."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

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
            own = {"individual": animal, "removed": removed.astype(int), "sex": rng.choice(["f", "m", None])}
            captures.append(rows.drop(columns="effort").assign(**own))
    return scr.read_captures(pd.concat(captures), pd.concat(traps), effort=pd.concat(effort), detector=detector)


def assert_same(ours, theirs, *, covariates=True):
    for part, keys in (("captures", 6), ("traps", 3), ("effort", 4)):
        a, b = (getattr(data, part).iloc[:, : None if covariates else keys] for data in (ours, theirs))
        pd.testing.assert_frame_equal(
            a.fillna("?"), b.fillna("?"), check_dtype=False, check_like=True, atol=1e-6, rtol=0
        )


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


@pytest.mark.filterwarnings("ignore:.*read as cp1252")
@pytest.mark.parametrize("seed", range(40))
def test_untidy_tables_read_as_clean_ones(seed, tmp_path):
    data, rng = random_survey(seed, sessions=("a", "b", "c")[: 1 + 2 * (seed % 2)]), np.random.default_rng(seed)
    files = [
        write_untidily(getattr(data, part), tmp_path / f"{part}.csv", rng) for part in ("captures", "traps", "effort")
    ]
    assert_same(scr.read_captures(*files[:2], effort=files[2]), data)


@pytest.mark.parametrize("seed", SEEDS)
def test_secr_files_round_trip(seed, tmp_path):
    data = random_survey(seed, sessions=("a", "b", "c")[: 1 + 2 * (seed % 2)], detector="multi", removals=True)
    space = scr.StateSpace.from_buffer(data, 900, spacing=300).with_covariates(east=lambda x, y: x / 1000)
    files = scr.write_secr(data, tmp_path, space=space)
    assert ("NONE" in files["captures"].read_text()) == bool(seed % 2)
    assert_same(scr.read_secr(files["captures"], files["traps"], detector="multi"), data)
    mask = scr.read_secr_mask(files["mask"])
    assert mask.area == pytest.approx(space.area)
    pd.testing.assert_frame_equal(mask.covariates, space.covariates)


@pytest.mark.parametrize("seed", SEEDS)
def test_secr_usage_strings_and_the_xy_form(seed, tmp_path):
    data = random_survey(seed, fractions=False)
    usage = ["".join(str(int(value)) for value in row) for row in data.layouts[0].effort]
    traps = [
        f"{trap} {x} {y} {used} /{cover}" for (trap, x, y, cover), used in zip(data.traps.values, usage, strict=True)
    ]
    rows = data.captures.merge(data.traps)[["session", "individual", "occasion", "x", "y", "sex"]]
    (tmp_path / "traps.txt").write_text("\n".join(["# set in May", *traps]), encoding="utf-8")
    rows.to_csv(tmp_path / "captures.txt", sep=" ", header=False, index=False, na_rep="NA")
    names = {"covariates": ["sex"], "trap_covariates": ["cover"]}
    assert_same(scr.read_secr(tmp_path / "captures.txt", tmp_path / "traps.txt", detector="proximity", **names), data)


def wide(layout):
    usage = pd.DataFrame(layout.effort.astype(int)).rename(columns=lambda k: str(k + 1))
    return layout.traps.iloc[:, :3].join(usage)


@pytest.mark.parametrize("seed", SEEDS)
def test_oscr_files(seed, tmp_path):
    data = random_survey(seed, sessions=("1", "2", "3"), fractions=False)
    data.captures[["session", "individual", "occasion", "trap", "sex"]].to_csv(tmp_path / "edf.csv", index=False)
    files = [tmp_path / f"tdf{layout.session}.csv" for layout in data.layouts]
    for layout, file in zip(data.layouts, files, strict=True):
        wide(layout).assign(sep="/", cover=layout.traps["cover"]).to_csv(file, index=False, sep=";", decimal=",")
    assert_same(scr.read_oscr(tmp_path / "edf.csv", files), data)


@pytest.mark.parametrize("seed", SEEDS)
def test_spacecap_files(seed):
    data = random_survey(seed, fractions=False)
    captures = data.captures[["trap", "individual", "occasion"]].set_axis(["LOC_ID", "ANIMAL_ID", "SO"], axis=1)
    traps = wide(data.layouts[0]).rename(columns={"trap": "LOC_ID", "x": "X_COORD", "y": "Y_COORD"})
    xy = scr.StateSpace.from_buffer(data, 900, spacing=300).xy
    suitable = np.random.default_rng(seed).random(len(xy)) < 0.8
    read, space = scr.read_spacecap(
        captures, traps, {"X_COORD": xy[:, 0], "Y_COORD": xy[:, 1], "HABITAT": suitable * 1}
    )
    assert_same(read, data, covariates=False)
    assert space.area == pytest.approx(0.09 * suitable.sum())


@pytest.mark.parametrize("seed", SEEDS)
def test_histories_in_every_form(seed, tmp_path):
    data = scr.simulate_histories({"N": 30, "p": 0.4}, occasions=5, seed=seed)
    names, strings = data.animals["individual"], ["".join(map(str, row)) for row in data.matrix]
    animal, occasion = np.nonzero(data.matrix)
    (tmp_path / "h.inp").write_text(
        "/* a title */\n" + "".join(f"/* {a} */ {h} 1;\n" for a, h in zip(names, strings, strict=True))
    )
    (tmp_path / "h.txt").write_text("\n".join(strings))
    for read in (
        scr.read_histories(strings),
        scr.read_histories(tmp_path / "h.txt"),
        scr.read_histories(data.matrix),
        scr.read_histories(pd.DataFrame(data.matrix, columns=[f"t{k + 1}" for k in range(5)]).assign(ID=names)),
        scr.read_histories({"individual": names[animal], "occasion": occasion + 1}, occasions=5),
        scr.read_mark(tmp_path / "h.inp"),
    ):
        np.testing.assert_array_equal(read.matrix, data.matrix)


def test_mark_groups_covariates_and_removals(tmp_path):
    (tmp_path / "h.inp").write_text("0110 2 0 3.5;\n1000 0 -1 4.0; /* died */")
    data = scr.read_mark(tmp_path / "h.inp", groups=["f", "m"], covariates=["mass"])
    assert data.animals[["group", "mass"]].values.tolist() == [["f", 3.5], ["f", 3.5], ["m", 4.0]]
    assert data.removed.tolist() == [False, False, True]
    with pytest.raises(scr.DataError, match="groups or covariates"):
        scr.read_mark(tmp_path / "h.inp")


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


@pytest.mark.parametrize(
    ("seed", "form"), list(enumerate(["%Y-%m-%d %H:%M", "%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M %p", "%d %b %Y %H:%M"]))
)
@pytest.mark.parametrize("reader", [scr.read_records, scr.read_camtrapr])
def test_dated_records(seed, form, reader, tmp_path):
    data = random_survey(seed)
    records, periods = dated(data)
    if reader is scr.read_camtrapr:
        records = records.set_axis(["Individual", "Station", "DateTimeOriginal", "sex"], axis=1)
        periods = periods.set_axis(["Station", "utm_x", "utm_y", "Setup_date", "Retrieval_date"], axis=1)
    for name, frame in {"records": records, "periods": periods}.items():
        frame.to_csv(tmp_path / f"{name}.csv", index=False, date_format=form)
    assert_same_while_running(reader(tmp_path / "records.csv", tmp_path / "periods.csv", start="2024-01-13"), data)


@pytest.mark.filterwarnings("ignore:.*were projected")
@pytest.mark.parametrize("seed", SEEDS)
def test_camtrap_dp_packages(seed, tmp_path):
    from pyproj import Transformer

    data, folder = random_survey(seed), tmp_path / "package"
    records, periods = dated(data)
    periods["longitude"], periods["latitude"] = Transformer.from_crs(32633, 4326, always_xy=True).transform(
        periods["x"], periods["y"]
    )
    periods = periods.assign(deploymentID=periods["trap"] + periods["start"].astype(str).str[:10])
    records = records.assign(
        deploymentID=records["trap"] + records["time"].astype(str).str[:10], observationType="animal"
    )
    names = {
        "trap": "locationID",
        "start": "deploymentStart",
        "end": "deploymentEnd",
        "time": "eventStart",
        "individual": "individualID",
    }
    tables = {
        "deployments": periods,
        "observations": pd.concat(records.assign(observationLevel=level) for level in ("event", "media")),
    }
    folder.mkdir()
    for name, frame in tables.items():
        frame.rename(columns=names).to_csv(folder / f"{name}.csv", index=False, date_format="%Y-%m-%dT%H:%M:%S+02:00")
    (folder / "datapackage.json").write_text(
        json.dumps({"resources": [{"name": name, "path": f"{name}.csv"} for name in tables]})
    )
    source = shutil.make_archive(tmp_path / "package", "zip", tmp_path, "package") if seed % 2 else folder
    read = scr.read_camtrap_dp(source, start="2024-01-13", detector="count")
    assert_same_while_running(read, data)
    assert read.detections["count"].max() == 1
    np.testing.assert_allclose(
        read.traps[["x", "y"]], data.traps.merge(read.traps["trap"])[["x", "y"]], atol=0.01, rtol=0
    )


CAMERAS = {
    "trap": ["A", "B"],
    "x": [0, 900],
    "y": [0, 0],
    "start": ["2024-03-01", "2024-03-02 18:00"],
    "end": ["2024-03-06"] * 2,
}
PHOTO = {"individual": ["F1"], "trap": ["A"], "datetime": ["2024-03-02 04:10"]}


def test_partial_days_gaps_and_a_late_start_count_as_effort():
    gap = {"Problem1_from": ["2024-03-03", None], "Problem1_to": ["2024-03-03", None]}
    data = scr.read_records(PHOTO, CAMERAS | gap, occasion_length=2)
    assert data.layouts[0].effort.tolist() == [[1, 0.5, 1], [0.125, 1, 1]]
    with pytest.raises(scr.DataError, match="when trap 'A' was off"):
        scr.read_records(PHOTO | {"datetime": ["2024-03-03 10:00"]}, CAMERAS | gap)


def test_the_order_of_day_and_month_is_never_guessed():
    photo = PHOTO | {"datetime": ["04/03/2024 10:00"]}
    with pytest.raises(scr.DataError, match="day-first or month-first"):
        scr.read_records(photo, CAMERAS)
    assert scr.read_records(photo, CAMERAS, dayfirst=True).captures["occasion"].tolist() == [4]


def test_other_column_names_and_ambiguous_ones():
    traps, rows = {"trap": ["A"], "x": [0], "y": [0]}, {"Tiger": ["t"], "Station": ["A"], "Detector": ["A"], "occ": [1]}
    with pytest.raises(scr.DataError, match="Station, Detector could each be the trap"):
        scr.read_captures(rows, traps, columns={"individual": "Tiger"})
    assert scr.read_captures(rows, traps, columns={"individual": "Tiger", "trap": "Station"}).n == 1


def test_numbers_that_a_spreadsheet_dressed_never_become_a_factor():
    space = scr.StateSpace.from_points({"x": [0, 9, 0], "y": [0, 0, 9], "slope": ["(1.5)", "2-", "3"]})
    with pytest.raises(scr.DataError, match=r"slope is '\(1.5\)' in a column of numbers"):
        scr.point_process(space.xy, space, "D ~ slope")


def test_whole_numbers_written_with_a_point():
    traps = {"trap": ["A"], "x": [0], "y": [0], "1.0": ["1.0"], "2.0": ["0.0"]}
    data = scr.read_captures({"individual": ["a"], "trap": ["A"], "occasion": ["1.0"], "removed": ["1.0"]}, traps)
    assert (data.layouts[0].effort.tolist(), data.detections["removed"].all()) == ([[1, 0]], True)
