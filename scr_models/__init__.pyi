from . import datasets
from .data.captures import Captures
from .data.counts import Counts
from .data.distances import Distances
from .data.histories import Histories
from .data.observation import Observation
from .data.searches import Searches
from .errors import DataError, DataWarning, FitWarning
from .fitting import complete, fit
from .formats.camtrap_dp import read_camtrap_dp
from .formats.camtrapr import read_camtrapr
from .formats.mark import read_mark
from .formats.oscr import read_oscr
from .formats.secr import read_secr, read_secr_mask, read_secr_traps
from .formats.secr_writer import write_secr
from .formats.spacecap import read_spacecap
from .maps.change import plot_change, plot_population
from .maps.curve_plots import plot_compare, plot_detection, plot_effect
from .maps.explore import explore
from .maps.map_plots import plot_activity_centres, plot_cost, plot_density, plot_home_range
from .maps.regions import region_abundance
from .maps.surfaces import activity_centres, density_draws, density_surface
from .modelling.build import reference_model
from .readers.captures import read_captures
from .readers.counts import read_counts
from .readers.distances import read_distances
from .readers.histories import read_histories
from .readers.records import read_records
from .readers.searches import read_searches
from .reporting.report import report
from .results.alive import probability_alive
from .results.average import average
from .results.checks import check
from .results.cite import cite
from .results.compare import compare, loo, waic
from .results.estimates import estimates
from .results.goodness import goodness_of_fit
from .results.predict import predict
from .results.predictive import posterior_predictive
from .results.summary import summary
from .results.trend import trend
from .sampling.mle import MLE, AveragedMLE, mle
from .space.statespace import StateSpace
from .storage.files import load, save
from .studies.many import fit_many
from .studies.study import Study, simulation_study
from .tables.read import read_table
from .zoo.closed.covariate import individual_covariate
from .zoo.closed.m0 import m0, mb, mt
from .zoo.closed.mh import mh
from .zoo.closed.simulate import simulate_histories
from .zoo.distance.model import distance_sampling
from .zoo.distance.observer_checks import plot_observers
from .zoo.distance.plots import cramer_von_mises, plot_distances, plot_qq
from .zoo.distance.simulate import simulate_distances
from .zoo.distance.variance import variance_components
from .zoo.identity.matches import matches, plot_matches
from .zoo.integrated.model import integrated, plot_surveys
from .zoo.integrated.own import Population, Transects, Traps
from .zoo.integrated.simulate import simulate_integrated
from .zoo.lives.model import cjs, jolly_seber
from .zoo.lives.simulate import simulate_open_histories
from .zoo.open.forecast import forecast, plot_forecast
from .zoo.open.simulate import simulate_open
from .zoo.open.spatial import scr_open
from .zoo.points.model import point_process
from .zoo.points.simulate import simulate_points
from .zoo.scr import scr0, scr_discrete, scr_inhomogeneous
from .zoo.spatial.custom import observe_captures
from .zoo.spatial.simulate import simulate_captures
from .zoo.spatial.simulate_searches import simulate_searches
from .zoo.unmarked.model import spatial_counts
from .zoo.unmarked.resight import mark_resight
from .zoo.unmarked.simulate import simulate_counts, simulate_mark_resight
from .zoo.unmarked.step import CountsStep

__version__: str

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
    "cite",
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
