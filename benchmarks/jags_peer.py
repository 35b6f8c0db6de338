"""Run the benchmarks' JAGS models, on one core. Needs R with rjags (Debian: jags, r-cran-rjags)."""

import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

SCRIPT = """
suppressMessages(library(rjags))
start <- c({start}, .RNG.name = "base::Mersenne-Twister", .RNG.seed = 1)
compiling <- system.time(model <- jags.model("{model}", {data}, start, n.adapt = 0, quiet = TRUE))[["elapsed"]]
sampling <- system.time({{
  adapt(model, {warmup}, end.adaptation = TRUE, progress.bar = "none")
  draws <- coda.samples(model, c({names}), {draws}, progress.bar = "none")
}})[["elapsed"]]
write.csv(as.matrix(draws), "draws.csv", row.names = FALSE)
cat(compiling, sampling)
"""


def as_r(values: dict[str, Any]) -> str:
    def one(value: Any) -> str:
        flat = f"c({', '.join(map(repr, np.ravel(value, order='F').tolist()))})".replace("nan", "NA")
        return f"matrix({flat}, {len(value)})" if np.ndim(value) == 2 else flat

    return "list(" + ",\n".join(f"{name} = {one(value)}" for name, value in values.items()) + ")"


def run(model: str, data: dict[str, Any], start: dict[str, Any], names: list[str], draws: int) -> dict[str, float]:
    script = SCRIPT.format(
        model=(Path(__file__).parent / "jags" / model).resolve().as_posix(),
        data=as_r(data),
        start=as_r(start),
        names=", ".join(f'"{name}"' for name in names),
        warmup=draws // 10,
        draws=draws,
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "run.R").write_text(script)
        output = subprocess.run(["Rscript", "run.R"], cwd=folder, check=True, capture_output=True, text=True).stdout
        chain = pd.read_csv(Path(folder, "draws.csv"))
    compiling, sampling = map(float, output.split()[-2:])
    ess = min(float(array_stats.ess(chain[name].to_numpy()[None])) for name in chain)
    return {
        "mean N": chain["N"].mean(),
        "ESS": ess,
        "seconds": sampling,
        "compiling": compiling,
        "ESS/s/core": ess / sampling,
    }


def design(data: Any, buffer: float, unit: float, M: int) -> dict[str, Any]:
    layout = data.layouts[0]
    xy = (layout.xy - layout.xy.mean(axis=0)) / unit
    box = np.concatenate([xy.min(axis=0) - buffer / unit, xy.max(axis=0) + buffer / unit])
    return {"M": M, "J": len(xy), "tx": xy[:, 0], "ty": xy[:, 1], "box": box, "effort": layout.effort.sum(axis=1)}


def augmented(data: Any, buffer: float, M: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """What JAGS is told of a marked survey, and where it starts."""
    known, y = design(data, buffer, 1000, M), np.zeros((M, len(data.traps)))
    np.add.at(y, (data.detections["animal"], data.detections["trap"]), data.detections["count"])
    seen, box = y.any(axis=1), known["box"]
    centres = np.random.default_rng(0).uniform(box[:2], box[2:], (M, 2))
    centres[seen] = y[seen] @ np.column_stack([known["tx"], known["ty"]]) / y[seen].sum(axis=1, keepdims=True)
    return known | {"y": y}, {"z": seen * 1, "sx": centres[:, 0], "sy": centres[:, 1]}


def wolverine(data: Any, draws: int) -> dict[str, float]:
    known, start = augmented(data, 20_000, 150)
    return run("scr0.jags", known, start | {"p0": 0.05, "sigma": 6.0}, ["N", "p0", "sigma"], draws)


def bears_by_sex(data: Any, draws: int, M: int = 300) -> dict[str, float]:
    known, start = augmented(data, 8000, M)
    male = np.append(data.animals["sex"] == "male", np.full(M - data.n, np.nan))
    start |= {"p0": [0.1, 0.1], "sigma": [2.0, 2.0]}
    return run("scr_sex.jags", known | {"male": male}, start, ["N", "p0", "sigma"], draws)


def parula(data: Any, draws: int, M: int = 300) -> dict[str, float]:
    known = design(data, 250, 1, M)
    centres = np.random.default_rng(0).uniform(known["box"][:2], known["box"][2:], (M, 2))
    start = {"z": (np.arange(M) < 60) * 1, "sx": centres[:, 0], "sy": centres[:, 1], "lam0": 0.3, "sigma": 65.0}
    return run("counts.jags", known | {"y": data.matrix.sum(axis=1)}, start, ["N"], draws)
