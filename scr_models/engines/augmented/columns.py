"""The surveys as the compiled moves see them.

A *column* is a detector under one curve of detection. Settings whose hazards differ only by a factor, the same for
every animal, share a curve, and that factor is their *rate*. The surveys' settings and curves follow one another, and
those of any marking come last.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from scr_models.compiled.lanes import WIDTH
from scr_models.likelihood.arrays import Tensor
from scr_models.likelihood.detection import LOG_HAZARD
from scr_models.likelihood.runs import distinct_rows
from scr_models.likelihood.tree import compact_order
from scr_models.parameters.algebra import Values
from scr_models.surveys.counts.survey import CountSurvey


class Grid(NamedTuple):
    """One set of detectors. Each array is (trap, occasion)."""

    column: np.ndarray
    setting: np.ndarray
    effort: np.ndarray


def _curve_of_setting(survey: CountSurvey) -> tuple[np.ndarray, np.ndarray]:
    """A setting of each curve, and each setting's curve."""
    array = survey.array
    n_kinds = len(survey.states.classes.kinds.table)
    features = []
    for predictor in array.predictors.values():
        if predictor is array.baseline or predictor in (array.predictors["sigma"], array.predictors.get("shape")):
            rows = np.column_stack([predictor.matrix, np.zeros(len(predictor.matrix))])
            rows = rows.reshape(n_kinds, survey.array.n_settings, -1)
            is_factor = predictor is array.baseline and array.rule.scale == LOG_HAZARD
            is_factor &= bool(np.isnan(predictor.fixed_at(predictor.matrix)).all())
            features.append((rows - rows[:1] * is_factor).transpose(1, 0, 2).reshape(survey.array.n_settings, -1))
    _, first, curve = np.unique(np.hstack(features).round(12) + 0.0, axis=0, return_index=True, return_inverse=True)
    return first, curve.ravel()


def _rates_and_curves(survey: CountSurvey, values: Values) -> tuple[Tensor, list[Tensor]]:
    """The log rate of each setting; and what that leaves of the three rows of theta, each as (kind, setting).

    Each graph holds only what it changes with, so that the sampler can tell when no curve moves.
    """
    array = survey.array
    shape = array.profile_shape[::2]
    zeros = pt.zeros(shape)
    intercept = survey.visiting.curves(values, pt)[0]
    log_rate = zeros[0]
    if array.rule.scale == LOG_HAZARD:
        log_rate = intercept[0]
        intercept = intercept - intercept[0] if survey.states.classes.traits else zeros
    rest = [
        array.predictors[name].linked(values, pt).reshape(shape) if name in array.predictors else zeros
        for name in ("sigma", "shape")
    ]
    return log_rate, [intercept, *rest]


def _in_blocks(xy: np.ndarray, part: np.ndarray) -> np.ndarray:
    """An order of the columns, in which each part's last is repeated to fill its block."""
    orders = [own[compact_order(xy[own], WIDTH)] for own in (np.flatnonzero(part == one) for one in np.unique(part))]
    return np.concatenate([np.pad(order, (0, -len(order) % WIDTH), "edge") for order in orders])


class Columns:
    """Each session's stage has whole blocks, each of columns that lie close together. Spare ones have no effort."""

    def __init__(self, surveys: Sequence[CountSurvey]) -> None:
        self.surveys = surveys
        lead = surveys[0]
        # The first setting of each survey, and then that of the marking.
        self.starts = np.cumsum([0, *(survey.array.n_settings for survey in surveys)])
        sets = [survey.visiting.cameras for survey in surveys]
        settings = []
        curves = []
        self._curve_settings = np.zeros(0, dtype=int)
        for survey, start in zip(surveys, self.starts, strict=False):
            first_setting, curve_of = _curve_of_setting(survey)
            # A trap that is off has any setting, so it borrows one that its session has.
            usual = survey.visiting.usual_settings[survey.visiting.cameras.session][:, None]
            own = np.where(survey.visiting.cameras.effort > 0, survey.visiting.settings, usual)
            settings.append(start + own)
            curves.append(len(self._curve_settings) + curve_of[own])
            self._curve_settings = np.append(self._curve_settings, start + first_setting)
        self._n_camera_curves = len(self._curve_settings)
        for stage in lead.stages[1:]:
            sets.append(stage.at)
            settings.append(np.full(stage.at.effort.shape, self.starts[-1]))
            curves.append(np.broadcast_to(self._n_camera_curves + stage.at.session[:, None], stage.at.effort.shape))
            self._curve_settings = np.append(self._curve_settings, lead.visiting.usual_settings)

        trap = np.concatenate([np.indices(one.shape)[0].ravel() for one in curves])
        part = np.concatenate(
            [(2 * at.session + (place >= len(surveys))).repeat(at.effort.shape[1]) for place, at in enumerate(sets)]
        )
        curve = np.concatenate([one.ravel() for one in curves])
        xy = np.concatenate([at.xy.repeat(at.effort.shape[1], axis=0) for at in sets])
        examples, column = distinct_rows(part, trap, curve)
        order = _in_blocks(xy[examples], part[examples])
        first = examples[order]
        pieces = np.split(np.unique(order, return_index=True)[1][column], np.cumsum([one.size for one in curves]))
        self.grids = [
            Grid(piece.reshape(setting.shape), setting, at.effort)
            for piece, setting, at in zip(pieces, settings, sets, strict=False)
        ]
        self.xy = xy[first]
        self.curve = curve[first]
        self.session, self.stage = np.divmod(part[first], 2)
        every = [np.concatenate([grid[part].ravel() for grid in self.grids]) for part in range(3)]
        examples, entry = distinct_rows(every[0], every[1])
        self._entries = Grid(every[0][examples], every[1][examples], np.bincount(entry, every[2]))

    def __len__(self) -> int:
        return len(self.curve)

    @property
    def usual(self) -> np.ndarray:
        """The first survey's first column in each session, whose sigma holds for fixes."""
        own = np.unique(self.grids[0].column)
        return own[np.unique(self.session[own], return_index=True)[1]]

    def effort(self, rates: np.ndarray) -> np.ndarray:
        """Each column's, times the rates of its settings."""
        column, setting, effort = self._entries
        return np.bincount(column, effort * rates[setting], len(self))

    def exposure(self, nearness: np.ndarray) -> np.ndarray:
        """Effort times nearness, for each setting."""
        column, setting, effort = self._entries
        return np.bincount(setting, effort * nearness[column], self.starts[-1] + 1)

    def by_survey(self, of_settings: np.ndarray) -> np.ndarray:
        """The sum over each survey's settings, with the marking left out."""
        return np.add.reduceat(of_settings[:-1], self.starts[:-1])

    def split(self, values: Values) -> tuple[Tensor, list[Tensor]]:
        """The log rate of each setting; and what that leaves of the three rows of theta, each as (kind, curve)."""
        log_rates, curves = zip(*(_rates_and_curves(survey, values) for survey in self.surveys), strict=True)
        intercept, *rest = (pt.concatenate(row, axis=1)[:, self._curve_settings] for row in zip(*curves, strict=True))
        at_cameras = 1.0 * (np.arange(len(self._curve_settings)) < self._n_camera_curves)
        of_marking = pt.log(pt.as_tensor(values.get("lam0_marking", 1.0)).astype("float64"))[None]
        return pt.concatenate([*log_rates, of_marking]), [intercept * at_cameras, *rest]
