from . import datasets
from .data.captures import Captures
from .data.counts import Counts
from .data.distances import Distances
from .data.histories import Histories
from .data.observation import Observation
from .data.searches import Searches
from .engines.augmented.step import CountsStep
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
from .parts.occasions import Occasions
from .parts.population import OpenPopulation, Population
from .parts.transects import Transects
from .parts.traps import Traps
from .planning.placing import place_traps
from .planning.plots import plot_layout, plot_precision
from .planning.precision import precision
from .planning.sites import trap_grid, write_traps
from .readers.captures import read_captures
from .readers.counts import read_counts
from .readers.distances import read_distances
from .readers.histories import read_histories
from .readers.m_arrays import read_m_array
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
from .results.populations import submodel
from .results.predict import predict
from .results.predictive import posterior_predictive
from .results.summary import summary
from .results.trend import trend
from .sampling.mle import MLE, AveragedMLE, mle
from .sampling.reference import reference_model
from .space.statespace import StateSpace
from .storage.files import load, save
from .studies.many import fit_many
from .studies.study import Study, simulation_study
from .tables.read import read_table
from .zoo.closed import individual_covariate, m0, mb, mh, mt, simulate_histories
from .zoo.distance import distance_sampling, simulate_distances
from .zoo.distance_results import cramer_von_mises, plot_distances, plot_observers, plot_qq, variance_components
from .zoo.flanks import matches, plot_matches
from .zoo.forecast import forecast, plot_forecast
from .zoo.integrated import integrated, plot_surveys
from .zoo.open import cjs, jolly_seber, scr_open
from .zoo.points import point_process, simulate_points
from .zoo.releases import chi_square_tests, m_array
from .zoo.scr import observe_captures, scr0, scr_discrete, scr_inhomogeneous
from .zoo.simulate_integrated import simulate_integrated
from .zoo.simulate_lives import simulate_open_histories
from .zoo.simulate_open import simulate_open
from .zoo.simulate_scr import simulate_captures, simulate_searches
from .zoo.simulate_unmarked import simulate_counts, simulate_mark_resight
from .zoo.unmarked import mark_resight, spatial_counts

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
    "Occasions",
    "OpenPopulation",
    "Population",
    "Searches",
    "StateSpace",
    "Study",
    "Transects",
    "Traps",
    "activity_centres",
    "average",
    "check",
    "chi_square_tests",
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
    "m_array",
    "mark_resight",
    "matches",
    "mb",
    "mh",
    "mle",
    "mt",
    "observe_captures",
    "place_traps",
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
    "plot_layout",
    "plot_matches",
    "plot_observers",
    "plot_population",
    "plot_precision",
    "plot_qq",
    "plot_surveys",
    "point_process",
    "posterior_predictive",
    "precision",
    "predict",
    "probability_alive",
    "read_camtrap_dp",
    "read_camtrapr",
    "read_captures",
    "read_counts",
    "read_distances",
    "read_histories",
    "read_m_array",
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
    "submodel",
    "summary",
    "trap_grid",
    "trend",
    "variance_components",
    "waic",
    "write_secr",
    "write_traps",
]
