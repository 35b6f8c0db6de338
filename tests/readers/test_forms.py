"""One survey in each of the forms that fieldworkers and their devices keep it in."""

import zipfile

import numpy as np
import pandas as pd
import pytest
from helpers import grid_traps, told

import scr_models as scr

TRAPS = grid_traps(2)
ROWS = pd.DataFrame({"individual": list("aabbc"), "trap": ["T0", "T1", "T3", "T3", "T2"], "occasion": [1, 3, 1, 2, 3]})
HISTORIES = np.array([[1, 0, 1], [1, 1, 0], [0, 0, 1]])


def same_captures(one, other):
    pd.testing.assert_frame_equal(*(data.detections.reset_index(drop=True) for data in (one, other)))
    assert one.sessions == other.sessions
    assert [layout.effort.shape for layout in one.layouts] == [layout.effort.shape for layout in other.layouts]


def yearly(folder, name, *tables):
    paths = [folder / f"{name}_{2020 + k}.csv" for k in range(len(tables))]
    for path, table in zip(paths, tables, strict=True):
        pd.DataFrame(table).to_csv(path, index=False)
    return paths


def test_captures_with_the_trap_in_a_column_for_each_occasion():
    wide = ROWS.pivot(index="individual", columns="occasion", values="trap").add_prefix("occ").reset_index()
    same_captures(scr.read_captures(wide, TRAPS), scr.read_captures(ROWS, TRAPS))
    same_captures(
        scr.read_captures(wide.fillna("0").assign(occ4=0), TRAPS), scr.read_captures(ROWS, TRAPS, occasions=4)
    )


def test_captures_with_a_count_in_a_column_for_each_occasion():
    wide = pd.crosstab([ROWS["individual"], ROWS["trap"]], ROWS["occasion"]).reset_index()
    same_captures(scr.read_captures(wide, TRAPS), scr.read_captures(ROWS, TRAPS))


@pytest.mark.parametrize(
    "headers", [["1", "2", "3"], ["day1", "day2", "day3"], ["2024-05-01", "2024-05-02", "2024-05-03"]]
)
def test_counts_and_histories_with_a_column_for_each_day(headers):
    table = pd.DataFrame(np.vstack([3 * HISTORIES, [0, 0, 0]]), columns=headers)
    with told():
        assert scr.read_counts(table.assign(trap=TRAPS["trap"]), TRAPS).matrix.tolist() == table.to_numpy().tolist()
        assert scr.read_histories(pd.DataFrame(HISTORIES, columns=headers)).matrix.tolist() == HISTORIES.tolist()


def test_columns_of_years_are_sessions_of_counts():
    with pytest.warns(scr.DataWarning, match="read as a session"):
        data = scr.read_counts({"trap": TRAPS["trap"], "2020": [1, 0, 2, 0], "2022": [0, 0, 5, 1]}, TRAPS)
    assert (data.sessions, data.matrix.sum()) == (["2020", "2022"], 9)


def test_a_year_with_no_column_was_not_surveyed():
    with pytest.warns(scr.DataWarning, match="nothing for 2021"):
        data = scr.read_histories(pd.DataFrame(HISTORIES, columns=[2019, 2020, 2022]))
    assert data.occasions["effort"].tolist() == [1, 1, 0, 1]


def test_dots_are_an_occasion_with_no_survey_and_only_for_all_animals(tmp_path):
    (tmp_path / "birds.inp").write_text("proc title dots;\n1.01 2;\n1.10 1;\n")
    for data in (scr.read_histories(["1.01", "1.01", "1.10"]), scr.read_mark(tmp_path / "birds.inp")):
        assert (data.n, data.occasions["effort"].tolist()) == (3, [1, 0, 1, 1])
    with pytest.raises(scr.DataError, match="not for every animal"):
        scr.read_histories(["1.01", "1010"])


def test_histories_of_other_models_are_named():
    with pytest.raises(scr.DataError, match="states="):
        scr.read_histories(["A0B", "0BB"])
    with pytest.raises(scr.DataError, match="live-dead"):
        scr.read_histories(["110000", "100100", "001100", "101001"] * 6)


def test_yearly_files_are_sessions(tmp_path):
    both = scr.read_captures(pd.concat([ROWS.assign(session=2020), ROWS[1:].assign(session=2021)]), TRAPS)
    files = yearly(tmp_path, "captures", ROWS, ROWS[1:].rename(columns=str.title))
    with pytest.warns(scr.DataWarning, match="session in its name: 2020, 2021"):
        same_captures(scr.read_captures(files, TRAPS), both)
    same_captures(scr.read_captures(dict(zip([2020, 2021], files, strict=True)), TRAPS), both)
    with pytest.raises(scr.DataError, match="listed twice"):
        scr.read_captures([files[0], files[0]], TRAPS)


def test_a_fault_in_one_of_several_files_names_that_file(tmp_path):
    files = yearly(tmp_path, "captures", ROWS, ROWS.assign(trap="T9"))
    with pytest.raises(scr.DataError, match=r"captures_2021\.csv"), told():
        scr.read_captures(files, TRAPS)


def test_yearly_files_of_other_surveys(tmp_path):
    plot = {"trap": "A", "x": [0, 100, 100, 0], "y": [0, 0, 100, 100]}
    scats = {"individual": ["a", "b"], "occasion": [1, 2], "x": [20, 70], "y": [30, 40]}
    photos = [{"individual": ["a"], "trap": ["T0"], "timestamp": [f"{year}-05-02 10:00"]} for year in (2020, 2021)]
    cameras = [TRAPS.assign(start=f"{year}-05-01", end=f"{year}-05-04") for year in (2020, 2021)]
    with told():
        assert scr.read_searches(yearly(tmp_path, "scats", scats, scats), plot).sessions == ["2020", "2021"]
        records = scr.read_records(yearly(tmp_path, "photos", *photos), yearly(tmp_path, "cameras", *cameras))
        rings = scr.read_histories(yearly(tmp_path, "rings", ROWS, ROWS))
    assert (records.sessions, records.n) == (["2020", "2021"], 2)
    assert rings.matrix.tolist() == np.hstack([HISTORIES, HISTORIES]).tolist()


def test_each_yearly_file_and_study_area_brings_its_own_effort(tmp_path):
    lines = pd.DataFrame({"Sample.Label": ["A", "B"], "Effort": [1, 2], "distance": [4, 11], "object": [1, 2]})
    later = lines.assign(Effort=[3, 2])
    with told():
        files = scr.read_distances(yearly(tmp_path, "lines", lines, later), width=50)
    areas = scr.read_distances(pd.concat([lines, later]).assign(**{"Study.Area": list("aabb")}), width=50)
    assert files.transects["effort"].tolist() == areas.transects["effort"].tolist() == [4, 4]


def placemark(name, shape, *degrees):
    corners = " ".join(f"{15 + east},{47 + north},0" for east, north in degrees)
    return f"<Placemark><name>{name}</name><{shape}><coordinates>{corners}</coordinates></{shape}></Placemark>"


def test_a_kmz_with_a_folder_for_each_track_and_a_pin(tmp_path):
    folders = [placemark("ridge", "LineString", (0, 0), (0, 0.01)) + placemark("car", "Point", (0, 0))]
    folders += [placemark("valley", "LineString", (0.01, 0), (0.01, 0.02))]
    body = "".join(f"<Folder><name>day {k}</name>{folder}</Folder>" for k, folder in enumerate(folders))
    with zipfile.ZipFile(tmp_path / "walks.kmz", "w") as archive:
        archive.writestr("doc.kml", f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{body}</Document></kml>')
    with told() as warnings:
        scat = {"individual": ["a"], "occasion": [1], "longitude": [15], "latitude": [47.005]}
        searched = scr.read_searches(scat, tmp_path / "walks.kmz", shape="line").searched
    assert dict(zip(searched["trap"], searched["length"], strict=True)) == pytest.approx(
        {"ridge": 1112, "valley": 2223}, abs=2
    )
    assert any("1 other features" in warning for warning in warnings)


def test_waypoints_are_traps(tmp_path):
    points = "".join(f'<wpt lat="{47 + k / 1000}" lon="15"><ele>9</ele><name>T{k}</name></wpt>' for k in range(4))
    (tmp_path / "traps.gpx").write_text(f'<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">{points}</gpx>')
    with told():
        traps = scr.read_captures(ROWS, tmp_path / "traps.gpx").traps
    assert (list(traps), np.diff(traps["y"])) == (["trap", "x", "y"], pytest.approx([111.1] * 3, abs=0.2))


@pytest.mark.parametrize("header", ["trail", "Route name", "walk"])
def test_a_column_that_names_trails_keeps_them_apart(header):
    walks = {header: list("AABB"), "x": [0, 300, 0, 300], "y": [0, 0, 900, 900]}
    with told() as warnings:
        data = scr.read_searches({"individual": ["a"], "occasion": [1], "x": [50], "y": [0]}, walks, shape="line")
    assert data.searched["length"].sum() == pytest.approx(600) or f"If {header} names the lines" in warnings[0]


def collar(**columns):
    rng, hours = np.random.default_rng(0), pd.date_range("2024-05-01", periods=48, freq="24h")
    return pd.DataFrame({"x": rng.normal(50, 40, 48), "y": rng.normal(50, 40, 48), "timestamp": hours, **columns})


@pytest.mark.parametrize("name", ["individual", "individual-local-identifier", "Animal"])
def test_movebanks_flags_hold_under_any_name_of_the_animal(name):
    fixes = collar(**{name: "a", "sensor-type": "gps", "visible": [False] * 5 + [True] * 43})
    with told():
        assert len(scr.read_captures(ROWS, TRAPS).with_telemetry(fixes).telemetry.xy) == 43


def test_a_flag_that_may_be_movebanks_is_pointed_out():
    with pytest.warns(scr.DataWarning, match="marks bad fixes"):
        scr.read_captures(ROWS, TRAPS).with_telemetry(collar(individual="a", visible=[False] + [True] * 47))


@pytest.mark.parametrize(("thin", "kept"), [(4, 12), ("48h", 24), (pd.Timedelta(days=3), 16)])
def test_thinning(thin, kept):
    with told():
        assert (
            len(scr.read_captures(ROWS, TRAPS).with_telemetry(collar(individual="a"), thin=thin).telemetry.xy) == kept
        )


def test_distances_that_are_bands_or_seen_twice():
    with pytest.warns(scr.DataWarning, match="pass the cut points"):
        scr.read_distances({"distance": [5, 15, 25] * 10}, width=30, effort=1)
    twice = {"object": [1, 1, 2, 2], "observer": [1, 2, 1, 2], "distance": [4, 4, 9, 9]}
    with pytest.raises(scr.DataError, match="For two observers, pass observers="):
        scr.read_distances(twice, width=30, effort=1)


def test_sessions_that_cannot_be_read_are_not_dropped(tmp_path):
    (tmp_path / "days.csv").write_text('occasion,session\n1,"2,020"\n2,"2,020"\n3,"2,021"\n')
    with pytest.raises(scr.DataError, match="session"):
        scr.read_histories(["101", "011"], occasions=tmp_path / "days.csv")


def test_a_blank_count_is_a_trap_that_was_off_and_is_said_to_be():
    data = scr.read_counts({"trap": TRAPS["trap"], "day1": [None, 0, 2, 0], "day2": [0, 0, 5, 1]}, TRAPS)
    assert data.layouts[0].effort[:, 0].tolist() == [0, 1, 1, 1]
    assert "each read as a trap that was off: 1" in repr(data)
