"""Bayesian capture-recapture, distance sampling and spatial capture-recapture in PyMC."""

from importlib.metadata import version

from scr_models import datasets
from scr_models.data.captures import Captures
from scr_models.data.counts import Counts
from scr_models.data.distances import Distances
from scr_models.data.histories import Histories
from scr_models.data.observation import Observation
from scr_models.data.searches import Searches
from scr_models.errors import DataError, DataWarning, FitWarning
from scr_models.fitting import complete, fit
from scr_models.formats.camtrap_dp import read_camtrap_dp
from scr_models.formats.camtrapr import read_camtrapr
from scr_models.formats.mark import read_mark
from scr_models.formats.oscr import read_oscr
from scr_models.formats.secr import read_secr, read_secr_mask, read_secr_traps
from scr_models.formats.secr_writer import write_secr
from scr_models.formats.spacecap import read_spacecap
from scr_models.maps.change import plot_change, plot_population
from scr_models.maps.curve_plots import plot_compare, plot_detection, plot_effect
from scr_models.maps.explore import explore
from scr_models.maps.map_plots import plot_activity_centres, plot_cost, plot_density, plot_home_range
from scr_models.maps.regions import region_abundance
from scr_models.maps.surfaces import activity_centres, density_draws, density_surface
from scr_models.modelling.build import reference_model
from scr_models.readers import recoveries as _recoveries  # noqa: F401  (it gives surveys their with_recoveries)
from scr_models.readers import telemetry as _telemetry  # noqa: F401  (it gives Captures its with_telemetry)
from scr_models.readers.captures import read_captures
from scr_models.readers.counts import read_counts
from scr_models.readers.distances import read_distances
from scr_models.readers.histories import read_histories
from scr_models.readers.records import read_records
from scr_models.readers.searches import read_searches
from scr_models.reporting.report import report
from scr_models.results.alive import probability_alive
from scr_models.results.average import average
from scr_models.results.checks import check
from scr_models.results.compare import compare, loo, waic
from scr_models.results.estimates import estimates
from scr_models.results.goodness import goodness_of_fit
from scr_models.results.predict import predict
from scr_models.results.predictive import posterior_predictive
from scr_models.results.summary import summary
from scr_models.results.trend import trend
from scr_models.sampling.mle import MLE, AveragedMLE, mle
from scr_models.space.statespace import StateSpace
from scr_models.storage.files import load, save
from scr_models.studies.many import fit_many
from scr_models.studies.study import Study, simulation_study
from scr_models.tables.read import read_table
from scr_models.zoo.closed.covariate import individual_covariate
from scr_models.zoo.closed.m0 import m0, mb, mt
from scr_models.zoo.closed.mh import mh
from scr_models.zoo.closed.simulate import simulate_histories
from scr_models.zoo.distance.model import distance_sampling
from scr_models.zoo.distance.observer_checks import plot_observers
from scr_models.zoo.distance.plots import cramer_von_mises, plot_distances, plot_qq
from scr_models.zoo.distance.simulate import simulate_distances
from scr_models.zoo.distance.variance import variance_components
from scr_models.zoo.identity.matches import matches, plot_matches
from scr_models.zoo.integrated.model import integrated, plot_surveys
from scr_models.zoo.integrated.own import Population, Transects, Traps
from scr_models.zoo.integrated.simulate import simulate_integrated
from scr_models.zoo.lives.model import cjs, jolly_seber
from scr_models.zoo.lives.simulate import simulate_open_histories
from scr_models.zoo.open.forecast import forecast, plot_forecast
from scr_models.zoo.open.simulate import simulate_open
from scr_models.zoo.open.spatial import scr_open
from scr_models.zoo.points.model import point_process
from scr_models.zoo.points.simulate import simulate_points
from scr_models.zoo.scr import scr0, scr_discrete, scr_inhomogeneous
from scr_models.zoo.spatial.custom import observe_captures
from scr_models.zoo.spatial.simulate import simulate_captures
from scr_models.zoo.spatial.simulate_searches import simulate_searches
from scr_models.zoo.unmarked.model import spatial_counts
from scr_models.zoo.unmarked.resight import mark_resight
from scr_models.zoo.unmarked.simulate import simulate_counts, simulate_mark_resight
from scr_models.zoo.unmarked.step import CountsStep

__version__ = version("scr-models")

__all__ = [
    "MLE",
    "AveragedMLE",
    "Captures",
    "Counts",
    "CountsStep",
    "DataError",
    "DataWarning",
    "Distances",
    "FitWarning",
    "Histories",
    "Observation",
    "Population",
    "Searches",
    "StateSpace",
    "Study",
    "Transects",
    "Traps",
    "activity_centres",
    "average",
    "check",
    "cjs",
    "compare",
    "complete",
    "cramer_von_mises",
    "datasets",
    "density_draws",
    "density_surface",
    "distance_sampling",
    "estimates",
    "explore",
    "fit",
    "fit_many",
    "forecast",
    "goodness_of_fit",
    "individual_covariate",
    "integrated",
    "jolly_seber",
    "load",
    "loo",
    "m0",
    "mark_resight",
    "matches",
    "mb",
    "mh",
    "mle",
    "mt",
    "observe_captures",
    "plot_activity_centres",
    "plot_change",
    "plot_compare",
    "plot_cost",
    "plot_density",
    "plot_detection",
    "plot_distances",
    "plot_effect",
    "plot_forecast",
    "plot_home_range",
    "plot_matches",
    "plot_observers",
    "plot_population",
    "plot_qq",
    "plot_surveys",
    "point_process",
    "posterior_predictive",
    "predict",
    "probability_alive",
    "read_camtrap_dp",
    "read_camtrapr",
    "read_captures",
    "read_counts",
    "read_distances",
    "read_histories",
    "read_mark",
    "read_oscr",
    "read_records",
    "read_searches",
    "read_secr",
    "read_secr_mask",
    "read_secr_traps",
    "read_spacecap",
    "read_table",
    "reference_model",
    "region_abundance",
    "report",
    "save",
    "scr0",
    "scr_discrete",
    "scr_inhomogeneous",
    "scr_open",
    "simulate_captures",
    "simulate_counts",
    "simulate_distances",
    "simulate_histories",
    "simulate_integrated",
    "simulate_mark_resight",
    "simulate_open",
    "simulate_open_histories",
    "simulate_points",
    "simulate_searches",
    "simulation_study",
    "spatial_counts",
    "summary",
    "trend",
    "variance_components",
    "waic",
    "write_secr",
]
