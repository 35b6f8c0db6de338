"""The command."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import rasterio
from cases import SPACE, built

import scr_models as scr
from benchmarks import everything
from scr_models.cli import flags, main
from scr_models.cli.candidates import build_models
from scr_models.cli.flags import parsed
from scr_models.cli.outputs import write_maps
from scr_models.cli.surveys import READERS, read_survey
from scr_models.data.captures import DETECTORS
from scr_models.formats.secr import SEARCHES
from scr_models.likelihood.detection import RULES
from scr_models.likelihood.kernel.convolution import MOVEMENTS
from scr_models.model.changes import specification_of
from scr_models.zoo.usual import FACTORIES


def test_the_demo_writes_its_results_and_finds_the_truth(tmp_path):
    assert main(["demo", "--out", str(tmp_path), "--seed", "1", "--draws", "300"]) == 0
    assert {path.name for path in tmp_path.iterdir()} == {
        "summary.csv",
        "density.png",
        "density.tif",
        "fit.nc",
        "report.html",
    }
    table = pd.read_csv(tmp_path / "summary.csv", index_col=0)
    for name, truth in {"E_D": 0.7, "sigma": 700, "p0": 0.15, "D_coef[forest]": 0.8}.items():
        assert abs(table.loc[name, "mean"] - truth) < 2.5 * table.loc[name, "sd"]


def test_the_command_fits_files_and_reports_bad_ones(tmp_path, capsys):
    captures, traps, effort = (
        str(scr.datasets.example_folder() / f"{name}.csv") for name in ("captures", "traps", "effort")
    )
    assert (
        main(
            [
                "fit",
                captures,
                traps,
                "--effort",
                effort,
                "--crs",
                "EPSG:32633",
                "--draws",
                "300",
                "--out",
                str(tmp_path),
                "--seed",
                "1",
            ]
        )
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


@pytest.mark.filterwarnings("default::scr_models.FitWarning")
def test_several_models_are_compared_averaged_and_reported(tmp_path, capsys):
    files = {name: str(path) for name, path in scr.write_secr(built("scr0")[0], tmp_path, space=SPACE).items()}
    survey = [files["captures"], "--format", "secr", files["traps"], "--habitat", files["mask"]]
    models = ["--model", "flat", "--model", "sloped: D ~ east; detection=exponential"]
    assert main(["fit", *survey, *models, "--draws", "60", "--seed", "1", "--out", str(tmp_path / "out")]) == 0
    table = pd.read_csv(tmp_path / "out" / "comparison.csv", index_col=0)
    assert "D_coef" in scr.load(tmp_path / "out" / table.loc["sloped", "folder"] / "fit.nc").posterior
    assert "N" in pd.read_csv(tmp_path / "out" / "average.csv", index_col=0).index
    assert "The model: sloped" in (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "Fitting sloped (2 of 2)" in capsys.readouterr().err


CALLS = {
    "table": "captures.csv traps.csv --occasions 10",
    "secr": "capt.txt trap.txt --detector multi",
    "oscr": "edf.csv tdf.csv --units km",
    "spacecap": "animals.csv deployment.csv",
    "records": "photos.csv cameras.csv --occasion-length 7",
    "camtrapr": "recordTable.csv CTtable.csv --species Lynx",
    "camtrap-dp": "datapackage.json",
    "counts": "counts.csv traps.csv",
    "histories": "captures.csv --occasions 10",
    "mark": "voles.inp --groups female,male --covariates mass",
    "distance": "flatfile.csv --width 50 --area-units ha",
    "searches": "scats.csv trails.csv --shape line",
}


@pytest.mark.filterwarnings("ignore::scr_models.DataWarning")
@pytest.mark.parametrize("name", READERS)
def test_the_command_reads_each_of_the_manuals_formats(name, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(scr.datasets.example_folder(), tmp_path / "files"))
    page = "".join(
        (Path(__file__).parents[1] / "docs" / name).read_text("utf-8") for name in ("formats.md", "searches.md")
    )
    shown = re.findall(r"^`([\w.]+)`:\n\n```text\n(.*?)```", page, re.DOTALL | re.MULTILINE)
    for file, content in [*shown, ("counts.csv", "trap,count\nA1,3\n")]:
        Path(file).write_text(content, "utf-8")
    kind = {"counts": "Counts", "histories": "Histories", "mark": "Histories", "distance": "Distances"}
    kind |= {"searches": "Searches"}
    survey = read_survey(parsed(["fit", "--format", name, *CALLS[name].split()]))
    assert type(survey).__name__ == kind.get(name, "Captures")


@pytest.mark.filterwarnings("ignore::scr_models.DataWarning")
@pytest.mark.parametrize("name", FACTORIES)
def test_the_command_builds_every_factory_with_only_the_flags_that_it_must_have(name):
    data = everything.factories(1)[name].args[0]
    needed = ["--buffer", "240", "--sigma", "65", "6"] if name == "spatial_counts" else []
    (model,) = build_models(data, None, parsed(["fit", "survey.csv", "--factory", name, *needed])).values()
    assert specification_of(model).name == name


@pytest.mark.filterwarnings("ignore::scr_models.FitWarning")
def test_the_command_fits_distances_as_python_does(tmp_path, capsys):
    (table,), given = everything.tables_of(data := everything.factories(1)["distance_sampling"].args[0])
    table.to_csv(tmp_path / "lines.csv", index=False)
    command = ["fit", str(tmp_path / "lines.csv"), *given.split(), "--out", str(tmp_path / "out"), "--seed", "1"]
    assert main([*command, "--model", "half-normal", "--model", "shoulder: detection=hazard_rate"]) == 0
    found = pd.read_csv(tmp_path / "out" / "model_1" / "summary.csv", index_col=0).loc["E_D", "median"]
    assert found == pytest.approx(scr.mle(scr.distance_sampling(data)).table.loc["E_D", "estimate"], rel=0.03)
    assert main([*command, "--buffer", "100"]) == 2
    assert "distance_sampling does not take --buffer" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::scr_models.FitWarning")
def test_each_sessions_raster_sums_to_its_own_number(tmp_path):
    fit = scr.fit(everything.factories(1)["scr_open"](), 60, random_seed=1, progressbar=False)
    write_maps(fit, tmp_path)
    for number, N in enumerate(fit.posterior["N"].mean(("chain", "draw")).to_numpy(), 1):
        with rasterio.open(tmp_path / f"density_{number}.tif") as raster:
            assert raster.count == 4
            assert raster.read(1, masked=True).sum() * raster.res[0] * raster.res[1] / 1e6 == pytest.approx(N, rel=0.01)


@pytest.mark.filterwarnings("default::scr_models.FitWarning")
def test_a_flag_that_does_not_apply_or_is_lacking_is_named(tmp_path, capsys):
    (tmp_path / "voles.inp").write_text("0101 9; 1100 8; 0010 20;")
    voles = ["fit", str(tmp_path / "voles.inp"), "--out", str(tmp_path), "--draws", "60"]
    for given, message in {
        "mark --width 5": "does not take --width",
        "distance": "needs --width",
        "mark --buffer 9": "m0 does not take --buffer",
    }.items():
        assert main([*voles, "--format", *given.split()]) == 2
        assert message in capsys.readouterr().err
    assert main([*voles, "--format", "mark", "--model", "m0", "--model", "mt"]) == 0
    assert len(pd.read_csv(tmp_path / "comparison.csv")) == 2


def test_the_flags_offer_all_that_the_package_has():
    offered = [
        set(names.split())
        for names in (flags.FORMATS, flags.DETECTORS, flags.FACTORIES, flags.DETECTIONS, flags.MOVEMENTS)
    ]
    assert offered == [set(READERS), {*DETECTORS, "presence", *SEARCHES}, set(FACTORIES), set(RULES), set(MOVEMENTS)]


@pytest.mark.parametrize(
    ("code", "spared"),
    [
        ("from scr_models.cli.flags import parsed; parsed(['demo'])", "numpy"),
        ("import scr_models as scr; scr.read_captures, scr.StateSpace, scr.datasets.load('example')", "pymc"),
    ],
)
def test_only_what_is_used_is_imported(code, spared):
    subprocess.run([sys.executable, "-c", f"{code}; import sys; assert {spared!r} not in sys.modules"], check=True)


@pytest.mark.filterwarnings("ignore::scr_models.FitWarning")
def test_the_command_destroys_no_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    before = {"summary.csv": "history\n" + "0110\n1010\n0001\n" * 9, "report.html": "mine"}
    for name, text in before.items():
        Path(name).write_text(text)
    flags = ["--format", "histories", "--draws", "50", "--out", "."]
    assert main(["fit", "summary.csv", *flags]) == 2
    assert "your file summary.csv" in capsys.readouterr().err
    assert main(["fit", shutil.copy("summary.csv", "birds.csv"), *flags]) == 0
    assert {path.name: path.read_text() for path in Path("earlier_1").iterdir()} == before
