"""The manual's examples and the packaging."""

import re
import shutil
import tomllib
from collections import Counter
from pathlib import Path

import pytest
import yaml
from helpers import mle

import scr_models as scr
from scr_models.limits import LIMITS

ROOT = Path(__file__).parent.parent
PAGES = [
    page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if "```python" in page.read_text("utf-8")
]


def run_page(page, folder):
    """Write the files that the page shows, and run its examples in order."""
    text, names = page.read_text("utf-8"), {}
    shutil.copytree(scr.datasets.example_folder(), folder, dirs_exist_ok=True)
    for name, content in re.findall(r"^`([\w.]+)`:\n\n```text\n(.*?)```", text, re.DOTALL | re.MULTILINE):
        (folder / name).write_text(content, "utf-8")
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(code, names)
    return names


@pytest.mark.filterwarnings(
    "ignore:.*(were projected|were snapped|LOO is unreliable|too few to show|have not converged|its prior for sigma_p)"
)
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[] if page.name == "README.md" else pytest.mark.thorough, id=page.name)
        for page in PAGES
    ],
)
def test_the_manuals_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_page(page, tmp_path)
    assert names["scr"] is scr
    if page.name == "README.md":
        printed = re.search(r"```text\n(.*?)\n```", page.read_text("utf-8"), re.DOTALL)[1].splitlines()
        table = scr.summary(names["fit"])
        for name, mean, sd, *_ in map(str.split, printed[1:5]):
            assert float(mean) == pytest.approx(table.loc[name, "mean"], abs=0.1 * float(sd))
        assert printed[-2:] == repr(table).splitlines()[-2:]
    if page.name == "architecture.md":
        assert len(re.search(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)[1].splitlines()) < 80
        assert scr.summary(names["constant"]).loc["N", "lower"] < 300 < scr.summary(names["constant"]).loc["N", "upper"]
        assert scr.summary(scr.load("removal.nc")).equals(scr.summary(names["constant"]))
        # Two passes have a closed form: N = first² / (first - second).
        assert scr.mle(names["removal"]([60, 20])).table.loc["E_N", "estimate"] == pytest.approx(90, rel=1e-3)
        assert "boundary" in {finding.topic for finding in mle(names["removal"]([20, 25])).findings}
        assert len(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)[1].splitlines()) < 100
        table = scr.summary(names["heard"], prob=0.999)
        for name in ("N", "rate_calls", "reach_calls"):
            assert table.loc[name, "lower"] < names["truth"][name] < table.loc[name, "upper"]
        scr.save(names["heard"], "heard.nc")
        assert scr.density_surface(scr.load("heard.nc")).equals(scr.density_surface(names["heard"]))
        assert "Alone, the survey calls would" in Path("calls.html").read_text()
    if page.name == "custom.md":
        field = names["smooth"].posterior["field"].mean(("chain", "draw")).to_series()
        assert field.corr(names["space"].covariates["forest"]) > 0.5
        for idata in (names["smooth"], names["by_trap"]):
            assert scr.summary(idata)["r_hat"].max() < 1.05
            total = scr.density_surface(idata.isel(draw=slice(20)))["mean"].sum() * names["space"].cell_area
            assert float(total) == pytest.approx(float(idata.posterior["N"][:, :20].mean()))
        assert float(names["by_trap"].posterior["spread"].median()) < 0.5


def test_the_manual_states_the_limits():
    text = (ROOT / "docs/limits.md").read_text("utf-8")
    assert [name for name, limit in LIMITS.items() if f"| {name} | {limit:,} |" not in text] == []


def test_environment_yml_and_the_citation_keep_in_step_with_pyproject():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    wanted = {re.sub(r"\[.*\]", "", requirement) for requirement in project["dependencies"]}
    wanted = {requirement for requirement in wanted if not requirement.startswith(("pymc", "pytensor", "nutpie"))}
    assert set(conda) == wanted | {f"python{project['requires-python']}", "pip"}
    assert pip == {"pip": ["."]}
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == project["version"]


def test_every_public_name_has_an_example():
    public = [getattr(module, name) for module in (scr, scr.datasets) for name in module.__all__ if name != "datasets"]
    assert [item.__name__ for item in public if ">>>" not in (item.__doc__ or "")] == []


def test_no_two_classes_share_a_name():
    sources = (path.read_text("utf-8") for path in ROOT.glob("scr_models/**/*.py"))
    names = Counter(name for source in sources for name in re.findall(r"^class (\w+)", source, re.MULTILINE))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []
