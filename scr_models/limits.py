"""Sizes past which input is refused at once, before it can exhaust memory."""

from scr_models.errors import DataError

LIMITS = {
    "bytes in a table": 1_000_000_000,
    "cells in a table": 100_000_000,
    "cells": 5_000_000,
    "raster pixels": 200_000_000,
    "traps": 500_000,
    "occasions": 10_000,
    "trap-occasions": 50_000_000,
    "animals": 1_000_000,
    "animal-occasions": 20_000_000,
    "animal-traps": 200_000_000,
    "animal-draws": 100_000_000,
    "classes": 2_000,
    "states": 200,
    "effects for mle": 400,
    "pairs of flanks": 25_000_000,
    "design values": 50_000_000,
    "cell-trap distances": 50_000_000,
    "covariate combinations": 20_000,
    "life spans": 200_000,
    "detection profiles": 2_000_000,
    "hazard values": 200_000_000,
    "map values": 250_000_000,
}


def within_limit(what: str, size: float, fix: str) -> None:
    if size > LIMITS[what]:
        raise DataError(f"This needs {size:,.0f} {what}, and the limit is {LIMITS[what]:,}. {fix}")
