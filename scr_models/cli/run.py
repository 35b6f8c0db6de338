"""What the command does: read, fit, compare and write."""

import argparse
import sys
from collections.abc import Mapping
from pathlib import Path

import pymc as pm
import xarray as xr

import scr_models as scr
from scr_models.cli.candidates import build_models
from scr_models.cli.outputs import refuse_to_displace, set_aside_earlier_run, write_draws, write_maps
from scr_models.cli.surveys import read_habitat, read_survey
from scr_models.reporting.report import Model, write_report
from scr_models.results.average import default_weights
from scr_models.results.compare import ranking, scores_of
from scr_models.seeds import as_generator
from scr_models.tables.files import write_csv


def _say(step: str) -> None:
    sys.stdout.flush()
    print(f"{step}...", file=sys.stderr, flush=True)


def _models(options: argparse.Namespace) -> dict[str, pm.Model]:
    _say("Reading the survey")
    if options.command == "demo":
        example = scr.datasets.load("example")
        print(example.data)
        return {"": scr.scr_inhomogeneous(example.data, example.space, "D ~ forest")}  # type: ignore[arg-type]
    print(data := read_survey(options))
    space = read_habitat(options) if options.habitat else None
    if space is not None:
        print(space)
    _say("Building the models" if len(options.model or []) > 1 else "Building the model")
    return build_models(data, space, options)


def _best(fits: Mapping[str, xr.DataTree], folders: Mapping[str, Path], out: Path) -> str:
    """Write the comparison and the average, where the models have them."""
    _say("Comparing the models")
    try:
        scores = scores_of(fits)
    except scr.DataError as error:
        print(f"Warning: {error}", file=sys.stderr)
        return next(iter(fits))
    table = ranking(scores)
    write_csv(
        table.assign(folder=[folders[name].name for name in table.index]).rename_axis("model"), out / "comparison.csv"
    )
    try:
        write_csv(scr.summary(scr.average(fits, default_weights(scores))).rename_axis("quantity"), out / "average.csv")
    except scr.DataError as error:
        print(f"Warning: There is no average. {error}", file=sys.stderr)
    print(table[["elpd", "elpd_diff", "dse", "weight"]].to_string(float_format="{:.2f}".format))
    return str(table.index[0])


def _verdict(model: Model) -> str:
    """Every doubt again, since the warnings have scrolled away by now."""
    notes = [answer.remark for answer in model.checks if answer.sound and answer.remark]
    lines = "".join(f"\n- {doubt}" for doubt in [*model.warnings, *model.doubts, *notes])
    return lines or "Nothing doubtful was found."


def run(options: argparse.Namespace) -> None:
    as_generator(options.seed)
    named = [getattr(options, flag, None) for flag in ("captures", "effort", "sessions", "fixes", "habitat")]
    refuse_to_displace([Path(name).expanduser() for name in (*named, *options.traps) if name], options.out)
    models, out, fits = _models(options), options.out, {}
    out.mkdir(parents=True, exist_ok=True)
    folders = {name: out / f"model_{number}" if len(models) > 1 else out for number, name in enumerate(models, 1)}
    for number, (name, model) in enumerate(models.items(), 1):
        _say(f"Fitting {name} ({number} of {len(models)})" if len(models) > 1 else "Fitting the model")
        fits[name] = scr.fit(model, draws=options.draws, random_seed=options.seed, progressbar=sys.stderr.isatty())
        if number == 1 and (earlier := set_aside_earlier_run(out)):
            print(f"Moved the files that had the names of results to {earlier}.")
        write_draws(fits[name], folders[name])
    best = next(iter(fits))
    if len(fits) > 1:
        best = _best(fits, folders, out)
        write_draws(fits[best], out)
        print(f"\nFrom {best}:")
    print(f"{scr.summary(fits[best])!r}\n")
    _say("Writing the maps and the report")
    write_maps(fits[best], out)
    reported = {model.name: model for model in write_report(fits, out / "report.html")}
    print(f"Checks: {_verdict(reported[best])}\nWrote the results to {out}. Open {out / 'report.html'}")
