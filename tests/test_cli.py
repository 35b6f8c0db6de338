"""The command."""

import pandas as pd
import rasterio

import scr_models as scr
from scr_models.cli import main


def test_the_demo_writes_its_results_and_finds_the_truth(tmp_path):
    assert main(["demo", "--out", str(tmp_path), "--seed", "1"]) == 0
    assert {path.name for path in tmp_path.iterdir()} == {"summary.csv", "density.png", "density.tif", "fit.nc"}
    table = pd.read_csv(tmp_path / "summary.csv", index_col=0)
    for name, truth in {"E_D": 0.7, "sigma": 700, "p0": 0.15, "D_coef[forest]": 0.8}.items():
        assert abs(table.loc[name, "mean"] - truth) < 2.5 * table.loc[name, "sd"]


def test_the_command_fits_files_and_reports_bad_ones(tmp_path, capsys):
    captures, traps, effort = (
        str(scr.datasets.example_folder() / f"{name}.csv") for name in ("captures", "traps", "effort")
    )
    assert (
        main(["fit", captures, traps, "--effort", effort, "--crs", "EPSG:32633", "--out", str(tmp_path), "--seed", "1"])
        == 0
    )
    with rasterio.open(tmp_path / "density.tif") as file:
        assert (file.crs.to_epsg(), file.descriptions) == (32633, ("mean", "sd", "lower", "upper"))
    printed = capsys.readouterr().out
    assert "traps.csv: x = x, y = y, trap = trap" in printed
    assert "total effort" in printed
    assert main(["fit", traps, captures, "--out", str(tmp_path)]) == 2
    assert "traps.csv has no 'individual' column" in capsys.readouterr().err


def test_a_negative_seed_is_an_error_and_ctrl_c_a_quiet_stop(tmp_path, capsys, monkeypatch):
    def interrupted(*arguments, **options):
        raise KeyboardInterrupt

    assert main(["demo", "--out", str(tmp_path), "--seed", "-1"]) == 2
    assert "seed" in capsys.readouterr().err
    monkeypatch.setattr(scr, "fit", interrupted)
    assert main(["demo", "--out", str(tmp_path)]) == 130
    assert not list(tmp_path.iterdir())
