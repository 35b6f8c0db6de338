"""Draw the manual's pictures with the package, into docs/pictures or another folder."""

import argparse
import subprocess
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm

import scr_models as scr

example = scr.datasets.load("example")
data, space = example.data, example.space


def fit(model):
    return scr.fit(model, random_seed=1, progressbar=False)


def panels(columns=1, size=(5.2, 3.6)):
    return plt.subplots(1, columns, figsize=(columns * size[0], size[1]), layout="constrained")[1]


def posterior(ax, fits, name="N", **options):
    for label, idata in fits.items():
        ax.hist(idata.posterior[name].to_numpy().ravel(), density=True, alpha=0.6, label=label, **options)
    ax.set(title=f"The posterior of {name}", xlabel=name, yticks=[])
    ax.legend()
    return ax


def main_models(spatial):
    m0 = fit(scr.m0(data))
    bins = np.arange(69.5, 110)
    yield "m0", posterior(panels(), {"M0": m0}, bins=bins)
    yield "mh", posterior(panels(), {"M0": m0, "Mh": fit(scr.mh(data))}, bins=bins)
    truth = {"N": 150, "p": 0.03, "p_coef": 0.1}
    mass = {"mass": pm.Normal.dist(20, 6)}
    voles = scr.simulate_histories(truth, occasions=8, formula="p ~ mass", covariates=mass, seed=1)
    yield "covariate", scr.plot_effect(fit(scr.individual_covariate(voles, "mass")), ax=panels())
    lines = scr.simulate_distances({"D": 40, "sigma": 40}, width=100, effort=[2] * 20, seed=1)
    yield "distance", scr.plot_distances(fit(scr.distance_sampling(lines)), ax=panels())
    yield "scr0", scr.plot_activity_centres(spatial["anywhere"])
    yield "discrete", scr.plot_density(spatial["habitat"])
    yield "inhomogeneous", scr.plot_density(spatial["forest"], "expected")


def ideas(spatial):
    yield "realised", scr.plot_density(spatial["anywhere"])

    left, right = panels(2, (6.2, 6.2))
    data.plot(left)
    yield (
        "centres",
        scr.plot_activity_centres(spatial["anywhere"], individuals=data.animals["individual"][:12], ax=right),
    )

    ax = scr.plot_detection(spatial["anywhere"])
    sigma = float(spatial["anywhere"].posterior["sigma"].median())
    for sigmas, words in {1: "sigma", 2.45: "95% of use", 4: "the buffer"}.items():
        ax.axvline(sigmas * sigma, color="0.4", ls="--", lw=1)
        ax.text(sigmas * sigma - 20, 0.85 * ax.get_ylim()[1], words, rotation=90, ha="right", va="center")
    ax.set_xlim(0, 4.2 * sigma)
    ax.get_legend().remove()
    yield "sigma", ax

    left, right = panels(2)
    buffers = {f"a buffer of {km} km": fit(scr.scr0(data, buffer=1000 * km)) for km in (3, 6)}
    posterior(left, buffers, "N", bins=30)
    yield "buffer", posterior(right, buffers, "D", bins=30)

    left, right = panels(2)
    bounds = {f"M = {M:,}": fit(scr.scr0(data, M=M)) for M in (400, 17_000)}
    posterior(left, bounds, "N", bins=np.arange(90.5, 200, 3))
    posterior(right, bounds, "psi", bins=np.geomspace(0.003, 1, 120))
    right.set(xscale="log", yscale="log", yticks=[])
    yield "augmentation", right

    left, right = panels(2, (6.2, 6.2))
    scr.plot_density(spatial["forest"], "realised", ax=left)
    yield "realised_and_expected", scr.plot_density(spatial["forest"], "expected", ax=right)
    yield "compare", scr.plot_compare(spatial)

    for ax, name in zip(panels(2), ("habitat", "forest"), strict=True):
        margins = scr.posterior_predictive(spatial[name], draws=200)
        simulated = margins.posterior_predictive["trap_totals"].to_numpy().reshape(-1, len(data.traps))
        ax.hist(simulated.std(axis=1), color="0.7", label="surveys simulated from the fit")
        ax.axvline(float(margins.observed_data["trap_totals"].std()), color="crimson", label="the real survey")
        ax.set(title=f"The {name} model", xlabel="standard deviation of the traps' totals", yticks=[])
        ax.margins(y=0.3)
    ax.legend()
    yield "fit_test", ax

    options = {"traps": [20, 35, 50, 65], "spacing": [500, 900, 1300, 1700], "occasions": [4, 8, 12, 16]}
    yield "precision", scr.plot_precision(space, {"D": 0.7, "p0": 0.15, "sigma": 700}, **options)[0]


def draw_report(spatial, path):
    with tempfile.TemporaryDirectory() as folder:
        page = scr.report(spatial, Path(folder) / "report.html", title="The example survey")
        flags = ["--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1000,1000", f"--screenshot={path}"]
        subprocess.run(["chromium", *flags, page.as_uri()], check=True, capture_output=True, timeout=120)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path(__file__).parent.parent / "docs/pictures")
    folder = parser.parse_args().folder.resolve()
    warnings.simplefilter("ignore", scr.FitWarning)
    spatial = {
        "anywhere": fit(scr.scr0(data)),
        "habitat": fit(scr.scr_discrete(data, space)),
        "forest": fit(scr.scr_inhomogeneous(data, space, "D ~ forest")),
    }
    for pictures in (main_models, ideas):
        for name, ax in pictures(spatial):
            ax.figure.savefig(folder / f"{name}.png", dpi=80)
            plt.close(ax.figure)
    draw_report(spatial, folder / "report.png")
