"""What a notebook shows of results, and what it says of natural slips."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from cases import SPACE, TRAPS
from helpers import fit, mle, told

import scr_models as scr
from scr_models.results.verdicts import PValues


@pytest.fixture(scope="module")
def study():
    return scr.datasets.load("example")


@pytest.fixture(scope="module")
def fits(study):
    formulas = {"flat": None, "forest": "D ~ forest"}
    return {
        name: fit(scr.scr_discrete(study.data, study.space, formula=one), draws=100) for name, one in formulas.items()
    }


@pytest.fixture(scope="module")
def years():
    truth = {"E_N": 300, "p0": 0.3, "sigma": 70, "D_coef": 0.7}
    data = scr.simulate_captures(TRAPS, SPACE, truth, occasions={2023: 5, 2024: 5}, formula="D ~ session", seed=1)
    return fit(scr.scr_discrete(data, SPACE, formula="D ~ session"), draws=40)


def test_a_comparison_prints_its_verdicts_and_keeps_arviz_columns(fits):
    with told():
        table = scr.compare(fits | {"again": fits["forest"]})
    lines = {line.split()[0]: line for line in repr(table).splitlines()}
    assert lines["flat"].endswith("  clearly worse")
    assert {lines[name].split("  ")[-1].strip() for name in ("forest", "again")} == {"best", "not clearly worse"}
    assert "clearly worse" in table.iloc[2:]._repr_html_()
    assert "mine" in repr(table.assign(mine=[1, 2, 3]))
    assert {"rank", "p", "se"} < set(table)
    assert type(table[["elpd", "dse"]]) is type(table.round(1)) is pd.DataFrame
    assert repr(pickle.loads(pickle.dumps(table))) == repr(table)
    del table["dse"]
    assert "elpd_diff" in repr(table)


def test_an_aic_table_and_its_plot_show_the_differences(study):
    formulas = {"flat": None, "forest": "D ~ forest", "and sex, with a long name": ["D ~ forest", "p0 ~ sex"]}
    table = scr.compare(
        {name: mle(scr.scr_discrete(study.data, study.space, formula=one)) for name, one in formulas.items()}
    )
    assert repr(table.loc[["flat"]]).splitlines()[1].endswith("clearly worse")
    ax = scr.plot_compare(table)
    np.testing.assert_allclose(ax.lines[-1].get_xdata(), table["aic_diff"])
    ax.figure.canvas.draw()
    for text in (ax.xaxis.label, ax.title, *ax.get_yticklabels()):
        assert all(ax.figure.bbox.contains(*corner) for corner in text.get_window_extent().corners())


def test_the_fit_tests_print_a_verdict(fits):
    tests = scr.goodness_of_fit(fits["flat"], draws=200)
    assert "does not fit in clustering" in repr(tests)
    assert "density that varies" in tests._repr_html_()
    assert type(tests < 0.05) is pd.Series
    assert "No test finds a misfit" in repr(PValues({"animal_totals": 0.4}))
    borderline = repr(PValues({"cameras_trap_totals": 0.04, "clustering": 0.5}))
    assert "doubtful" in borderline and "traps that differ" in borderline


def test_each_table_says_what_its_density_is_and_what_was_chosen(study):
    result = fit(scr.scr0(study.data, buffer=2500, M=400), draws=50)
    text = " ".join(repr(scr.summary(result)).split())
    assert "M = 400 bounds N" in text and "a buffer of 2,500 m" in text and "D and N are realised" in text
    assert "was chosen" in scr.summary(fit(scr.m0(study.data), draws=50))._repr_html_()
    assert "a buffer of" in repr(scr.summary(mle(scr.scr0(study.data))))
    table = scr.estimates(result)
    assert table.set_index("parameter").loc["D", "units"] == "animals per km², expected"
    assert "..." not in repr(table) and "E_D" in repr(table)


def test_containers_show_as_lists_and_names_stay_text(study):
    assert "<b>Captures</b>: 70 animals" in study._repr_html_() and "<b>StateSpace</b>" in study._repr_html_()
    page = scr.read_histories({"history": ["01", "11"], "<i>kind": ["a", "b"]})._repr_html_()
    assert "&lt;i&gt;kind" in page and "<i>" not in page


SLIPS = {
    "scr.compare(a, a)": "one dict of named results",
    "scr.average(a, a)": "one dict of named results",
    "scr.plot_compare(a, a)": "one dict of named results",
    "scr.compare({'a': a}, a)": "Unknown criterion <DataTree>",
    "scr.report(a, a)": "and then a path",
    "scr.scr0(data, space)": r"scr_discrete\(data, space\)",
    "scr.m0(data, space=space)": "takes no state-space",
    "scr.scr_discrete(data, space, 'p0 ~ b')": "formula=",
    "scr.scr0(data, priors={'sigma': (0, 5000)})": "pm.Uniform.dist",
    "scr.scr0(study)": r"its \.data",
    "scr.read_histories(study)": r"its \.data",
    "scr.scr_discrete(data, study)": r"its \.space",
    "scr.summary(scr.m0(data))": "Fit it first",
    "scr.plot_density(scr.mle(scr.m0(data)))": "spatial model",
    "scr.plot_density(scr.mle(scr.scr0(data)))": "kind='expected'",
    "scr.plot_density(a, vmax=-1)": "vmax must be",
}


@pytest.mark.parametrize("slip", SLIPS)
def test_a_natural_slip_gets_a_short_error_with_its_remedy(slip, study, fits):
    with pytest.raises(scr.DataError, match=SLIPS[slip]) as error:
        eval(slip, {"scr": scr, "a": fits["flat"], "study": study, "data": study.data, "space": study.space})
    assert len(str(error.value)) < 250


def tops(panels):
    return [(ax.images[0].norm.vmax, ax.images[0].colorbar.vmax) for ax in panels]


@pytest.mark.parametrize("kind", ["realised", "expected"])
def test_maps_in_one_figure_share_a_scale(kind, years, fits):
    _, own = plt.subplots(1, 2)
    for session, ax in zip((2023, 2024), own, strict=True):
        scr.plot_density(years, kind, session=session, ax=ax)
    for panels in (own, scr.plot_density(years, kind), scr.plot_density(fits, kind)):
        assert len(set(np.ravel(tops(panels)))) == 1
    assert panels[1].get_title() == f"forest\n{kind.capitalize()} density"


def test_maps_take_a_top_and_colours_and_are_titled_by_what_they_show(years):
    _, (mean, sd, change) = plt.subplots(1, 3)
    scr.plot_density(years, session=2023, ax=mean, vmax=5000, cmap="Greys")
    scr.plot_density(years, session=2023, ax=sd, statistic="sd")
    scr.plot_change(years, ax=change, vmax=70, cmap="PuOr")
    assert [ax.images[0].get_cmap().name for ax in (mean, sd, change)] == ["Greys", "magma", "PuOr"]
    assert (mean.images[0].get_clim(), change.images[0].get_clim()) == ((0, 5000), (-70, 70))
    assert sd.get_title() == "Realised density: posterior standard deviation, session 2023"


def test_what_is_constant_has_words_and_no_colour_bar(fits, years):
    ax = scr.plot_density(fits["flat"], "expected")
    assert not ax.child_axes
    assert any(f"everywhere: {float(fits['flat'].posterior['E_D'].mean()):.3g}" in text.get_text() for text in ax.texts)
    ax = scr.simulate_captures(TRAPS, SPACE, {"N": 50, "p0": 0.3, "sigma": 70}, occasions=5, seed=1).plot()
    assert not ax.child_axes
    assert "trap, effort 5" in ax.get_legend_handles_labels()[1]


def test_no_two_ids_are_printed_over_each_other(fits, study):
    names = study.data.animals["individual"][:30]
    ax = scr.plot_activity_centres(fits["flat"], individuals=names)
    ax.figure.canvas.draw()
    boxes = [text.get_bbox_patch().get_window_extent() for text in ax.texts if text.get_text() in set(names)]
    assert len(boxes) == 30
    assert all(box.shrunk(0.8, 0.8).count_overlaps(boxes) == 1 for box in boxes)
