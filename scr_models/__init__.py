"""Bayesian capture-recapture, distance sampling and spatial capture-recapture in PyMC."""

from importlib.metadata import version

from scr_models import datasets
from scr_models.data.captures import Captures
from scr_models.data.counts import Counts
from scr_models.data.distances import Distances
from scr_models.data.histories import Histories
from scr_models.errors import DataError, DataWarning, FitWarning
from scr_models.formats.camtrap_dp import read_camtrap_dp
from scr_models.formats.camtrapr import read_camtrapr
from scr_models.formats.mark import read_mark
from scr_models.formats.oscr import read_oscr
from scr_models.formats.secr import read_secr, read_secr_mask, read_secr_traps
from scr_models.formats.secr_writer import write_secr
from scr_models.formats.spacecap import read_spacecap
from scr_models.inference.checks import check
from scr_models.inference.compare import compare, loo, waic
from scr_models.inference.counts_step import CountsStep
from scr_models.inference.fit import complete, fit
from scr_models.inference.goodness import goodness_of_fit
from scr_models.inference.mle import MLE, mle
from scr_models.inference.predictive import posterior_predictive
from scr_models.inference.storage import load, save
from scr_models.inference.summary import summary
from scr_models.maps.curve_plots import plot_detection, plot_effect
from scr_models.maps.map_plots import plot_activity_centres, plot_cost, plot_density, plot_home_range
from scr_models.maps.regions import region_abundance
from scr_models.maps.surfaces import activity_centres, density_draws, density_surface
from scr_models.models.blocks import observe_captures
from scr_models.models.build import reference_model
from scr_models.models.closed import individual_covariate, m0, mb, mh, mt
from scr_models.models.continuous import scr0
from scr_models.models.distance import distance_sampling
from scr_models.models.points import point_process
from scr_models.models.spatial import scr_discrete, scr_inhomogeneous
from scr_models.models.unmarked import spatial_counts
from scr_models.readers.captures import read_captures
from scr_models.readers.counts import read_counts
from scr_models.readers.distances import read_distances
from scr_models.readers.histories import read_histories
from scr_models.readers.records import read_records
from scr_models.simulation.many import fit_many
from scr_models.simulation.nonspatial import simulate_distances, simulate_histories
from scr_models.simulation.spatial import simulate_captures, simulate_counts, simulate_points
from scr_models.simulation.study import Study, simulation_study
from scr_models.space.statespace import StateSpace
from scr_models.tables.read import read_table

__version__ = version("scr-models")

__all__ = [
    "MLE",
    "Captures",
    "Counts",
    "CountsStep",
    "DataError",
    "DataWarning",
    "Distances",
    "FitWarning",
    "Histories",
    "StateSpace",
    "Study",
    "activity_centres",
    "check",
    "compare",
    "complete",
    "datasets",
    "density_draws",
    "density_surface",
    "distance_sampling",
    "fit",
    "fit_many",
    "goodness_of_fit",
    "individual_covariate",
    "load",
    "loo",
    "m0",
    "mb",
    "mh",
    "mle",
    "mt",
    "observe_captures",
    "plot_activity_centres",
    "plot_cost",
    "plot_density",
    "plot_detection",
    "plot_effect",
    "plot_home_range",
    "point_process",
    "posterior_predictive",
    "read_camtrap_dp",
    "read_camtrapr",
    "read_captures",
    "read_counts",
    "read_distances",
    "read_histories",
    "read_mark",
    "read_oscr",
    "read_records",
    "read_secr",
    "read_secr_mask",
    "read_secr_traps",
    "read_spacecap",
    "read_table",
    "reference_model",
    "region_abundance",
    "save",
    "scr0",
    "scr_discrete",
    "scr_inhomogeneous",
    "simulate_captures",
    "simulate_counts",
    "simulate_distances",
    "simulate_histories",
    "simulate_points",
    "simulation_study",
    "spatial_counts",
    "summary",
    "waic",
    "write_secr",
]
