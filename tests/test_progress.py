"""What a long call shows while it runs."""

import inspect
import time

import scr_models as scr
from scr_models import progress


@progress.shows_progress
def dawdle(steps):
    return [time.sleep(0.03) for _ in progress.counted(range(steps), "draw")]


def impatient(monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", 0.0)
    monkeypatch.setattr(progress, "TICK", 0.005)


def test_a_long_call_names_itself_and_counts_its_steps(monkeypatch, capsys):
    impatient(monkeypatch)
    assert len(dawdle(30)) == 30
    shown = capsys.readouterr()
    assert "dawdle: draw" in shown.err and "of 30" in shown.err
    assert not shown.out


def test_a_quick_call_and_a_silenced_one_show_nothing(monkeypatch, capsys):
    monkeypatch.setattr(progress, "PATIENCE", 600.0)
    dawdle(2)
    impatient(monkeypatch)
    with progress.progress("A job", shown=False):
        dawdle(3)
    assert not capsys.readouterr().err


def test_every_call_that_may_take_long_shows_its_progress():
    with_bars = {"fit", "fit_many", "simulation_study"}
    quick = {"cite", "matches", "observe_captures", "plot_forecast", "read_secr_traps", "reference_model"}
    functions = {name: one for name in scr.__all__ if inspect.isfunction(one := getattr(scr, name))}
    without = {name for name, one in functions.items() if one.__code__.co_name != "with_progress"}
    assert without == with_bars | quick | {"submodel", "trap_grid", "variance_components", "write_traps"}
