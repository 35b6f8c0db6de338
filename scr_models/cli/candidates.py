"""From the command's flags to its models."""

import argparse
import inspect

import pymc as pm

import scr_models as scr
from scr_models.cli.surveys import keywords_for
from scr_models.data.survey import Survey
from scr_models.errors import DataError, choose, positive
from scr_models.model.changes import specification_of
from scr_models.zoo.usual import FACTORIES, usual_factory


def _candidate(text: str, options: argparse.Namespace) -> tuple[str, dict[str, object]]:
    """A model's name and settings, from `NAME: FORMULA; SETTING=VALUE`. `--formula` fills in the other parameters."""
    name, colon, parts = text.partition(":")
    if "~" in name or "=" in name:
        name, parts = text, text
    elif not colon and name.strip().casefold() in FACTORIES:
        parts = f"factory={name.strip().casefold()}"
    settings: dict[str, object] = {
        "factory": options.factory,
        "detection": options.detection,
        "mixture": None,
        "movement": options.movement,
    }
    formulas = []
    for part in filter(None, map(str.strip, parts.split(";"))):
        setting, _, value = part.partition("=")
        if "~" in part:
            formulas.append(part)
        else:
            settings[choose("setting of --model", setting.strip(), settings)] = value.strip()
    named = {formula.partition("~")[0].strip() for formula in formulas}
    formulas += [formula for formula in options.formula or [] if formula.partition("~")[0].strip() not in named]
    return name.strip(), settings | {"formula": formulas or None, "times": options.times}


def _multipliers(data: Survey, flags: list[str] | None) -> dict[str, object] | None:
    multipliers: dict[str, object] = {}
    for flag in flags or ():
        name, _, value = flag.partition("=")
        try:
            multipliers |= data.multipliers if flag == "file" else {name: float(value)}
        except (ValueError, AttributeError):
            raise DataError(
                "--multiplier reads NAME=VALUE, as in cue_rate=1.46; or 'file', for a flat file's own."
            ) from None
    return multipliers or None


def _buffers(model: pm.Model) -> list[float]:
    return [space.buffer for space in specification_of(model).states.spaces if space.buffer]


def _usual_buffer(data: Survey, factory: str) -> float:
    """The one that `scr0` chooses, for a factory that needs a state-space."""
    if not isinstance(data, scr.Captures):
        raise DataError(f"{factory} needs --habitat or --buffer.")
    return max(_buffers(scr.scr0(data)))


def _built(
    data: Survey,
    space: scr.StateSpace | None,
    settings: dict[str, object],
    options: argparse.Namespace,
    buffer: float | None,
) -> pm.Model:
    settings, spacing = dict(settings), options.spacing
    name = settings.pop("factory")
    factory = (
        FACTORIES[choose("factory", name, FACTORIES)] if name else usual_factory(data, has_habitat=space is not None)
    )
    settings |= {
        "adjustments": options.adjustments,
        "series": options.series,
        "counts": options.counts,
        "multipliers": _multipliers(data, options.multiplier),
    }
    if options.sigma:
        mean, sd = (positive("Each number of --sigma", number) for number in options.sigma)
        settings["priors"] = {"sigma": pm.Gamma.dist(mu=mean, sigma=sd)}
    parameter = inspect.signature(factory).parameters.get("space")
    if parameter and space is not None:
        settings["space"] = space
    elif parameter and parameter.default is parameter.empty:
        buffer = _usual_buffer(data, factory.__name__) if buffer is None else buffer
        settings["space"] = scr.StateSpace.from_buffer(data, buffer, spacing=spacing)
    elif spacing and space is None:
        raise DataError("--spacing is for --habitat. With a buffer, the grid is chosen for you.")
    else:
        settings |= {"buffer": buffer, "habitat": space}
    return factory(data, **keywords_for(factory, settings, factory.__name__))


def build_models(data: Survey, space: scr.StateSpace | None, options: argparse.Namespace) -> dict[str, pm.Model]:
    candidates = dict(_candidate(text, options) for text in options.model or [""])
    if len(candidates) < len(options.model or []):
        raise DataError("Two of the --model have one name. Give each its own, as in --model 'wooded: D ~ forest'.")
    models = {name: _built(data, space, settings, options, options.buffer) for name, settings in candidates.items()}
    buffers = {name: _buffers(model) for name, model in models.items()}
    if len(chosen := {buffer for listed in buffers.values() for buffer in listed}) > 1:
        # Each would otherwise count the animals of another area.
        for name in filter(buffers.get, candidates):
            models[name] = _built(data, space, candidates[name], options, max(chosen))
    return models
