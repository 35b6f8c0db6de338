"""Other programs' files as their users published them. The counts are those of the files' own rows."""

import pytest

import scr_models as scr

pytestmark = pytest.mark.filterwarnings("ignore:.*(were projected|taken from SESSION2|gives counts)")


def size(data):
    return data.n, int(data.detections["count"].sum()), len(data.traps)


def test_secr_files(upstream):
    folder = upstream / "MurrayEfford/secr/inst/extdata"
    assert size(scr.read_secr(folder / "capt.txt", folder / "trap.txt", detector="multi")) == (76, 235, 100)
    assert scr.StateSpace.from_polygon(folder / "OVforest.shp", spacing=10).area == pytest.approx(0.84, rel=0.02)


def test_secr_files_from_a_course(upstream):
    folder = upstream / "iandurbach/secr-course/data"
    for traps in ("kruger_ch_trap.txt", "kruger_traps.txt"):
        data = scr.read_secr(folder / "kruger_ch_capt.txt", folder / traps, detector="count")
        assert size(data) == (64, 148, 62)
    mask = scr.read_secr_mask(folder / "kruger_mask.txt")
    assert len(mask) == 2154
    assert scr.mle(scr.scr_inhomogeneous(data, mask, ["D ~ km.to.water", "lam0 ~ log(water + 1)"])).converged
    assert scr.read_secr_traps(folder / "traps.csv").iloc[0, 3:].tolist() == [65, 3294, "ridgeline", 0]


def test_oscr_files(upstream):
    folder = upstream / "Tim-Hofmeester/polecam"
    files = [
        folder / f"tdf.{name}.csv" for name in ("hogestad", "baldringe", "baldringe2", "christinehof", "vitemolla")
    ]
    with pytest.raises(scr.DataError, match=r"'T09'.*differs from 'T9' only in leading or trailing zeros"):
        scr.read_oscr(folder / "polecat.edf.csv", files)
    data = scr.read_oscr(folder / "polecat.edf.csv", files, columns={"trap": "TRAP_ID2"})
    assert size(data)[:2] == (7, 35)
    assert len(data.sessions) == 5


def test_camtrapr_tables(upstream):
    folder = upstream / "jniedballa/camtrapR/data"
    data = scr.read_camtrapr(folder / "recordTableIndividualSample.rda", folder / "camtraps.rda")
    assert data.n == 3
    # 2 April to 14 May; 3 April to 16 May; 4 April to a fault on 12 May.
    assert data.layouts[0].effort.sum(axis=1).tolist() == [42, 43, 37.5]


def test_the_camtrap_dp_example_gives_counts_but_no_captures(upstream):
    folder = upstream / "tdwg/camtrap-dp/example"
    assert scr.read_camtrap_dp(folder, species="Anas platyrhynchos").matrix.sum() == 40
    with pytest.raises(scr.DataError, match="names no individuals"):
        scr.read_camtrap_dp(folder, marked=True)


def test_a_flat_file_keeps_its_empty_transect(upstream):
    data = scr.read_distances(upstream / "DistanceDevelopment/dsdata/inst/extdata/IntroDS_3.1.csv", width=40)
    assert (data.n, len(data.transects), data.detections["transect"].nunique()) == (105, 12, 11)
