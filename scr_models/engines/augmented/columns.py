"""The survey as the compiled moves see it.

A *column* is a detector under one curve of detection. Settings whose hazards differ only by a factor, the same for
every animal, share a curve, and that factor is their *rate*. The marking has a rate and a curve after the cameras' own.
"""

from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from scr_models.likelihood.arrays import Tensor
from scr_models.likelihood.detection import LOG_HAZARD
from scr_models.likelihood.runs import distinct_rows
from scr_models.parameters.algebra import Values
from scr_models.surveys.counts import Cameras, CountSurvey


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


class Columns:
    """Those of a session lie together: first any where a pool counted something, then the rest, then the marking's."""

    def __init__(self, survey: CountSurvey) -> None:
        self.survey = survey
        self.first_setting, curve_of = _curve_of_setting(survey)
        n_curves = len(self.first_setting)
        self.sets: list[Cameras] = [survey.cameras, *(stage.at for stage in survey.stages[1:])]
        # A trap that is off has any setting, so it borrows one that its session has.
        usual = survey.usual_settings[survey.cameras.session][:, None]
        settings = [np.where(survey.cameras.effort > 0, survey.settings, usual)]
        settings += [np.full(at.effort.shape, survey.array.n_settings) for at in self.sets[1:]]
        curves = [curve_of[settings[0]], *(n_curves + at.session[:, None] + 0 * settings[1] for at in self.sets[1:])]
        counted = np.any([pool.matrix.any(axis=1) for pool in survey.pools.values()], axis=0)
        parts = [1 - counted.astype(int), *(np.full(len(at.xy), 2) for at in self.sets[1:])]

        trap = np.concatenate([np.indices(one.shape)[0].ravel() for one in curves])
        block = np.concatenate(
            [(3 * at.session + part).repeat(at.effort.shape[1]) for at, part in zip(self.sets, parts, strict=True)]
        )
        curve = np.concatenate([one.ravel() for one in curves])
        _, first, column = np.unique(
            np.column_stack([block, trap, curve]), axis=0, return_index=True, return_inverse=True
        )
        pieces = np.split(column.ravel(), np.cumsum([one.size for one in curves]))
        self.grids = [
            Grid(piece.reshape(setting.shape), setting, at.effort)
            for piece, setting, at in zip(pieces, settings, self.sets, strict=False)
        ]
        self.xy = np.concatenate([at.xy.repeat(at.effort.shape[1], axis=0) for at in self.sets])[first]
        self.curve = curve[first]
        self.session = block[first] // 3
        self.bounds = np.searchsorted(block[first], 3 * np.arange(len(survey.states.sessions))[:, None] + np.arange(4))
        every = [np.concatenate([grid[part].ravel() for grid in self.grids]) for part in range(3)]
        examples, entry = distinct_rows(every[0], every[1])
        self._entries = Grid(every[0][examples], every[1][examples], np.bincount(entry, every[2]))

    def __len__(self) -> int:
        return len(self.curve)

    def effort(self, rates: np.ndarray) -> np.ndarray:
        """Each column's, times the rates of its settings."""
        column, setting, effort = self._entries
        return np.bincount(column, effort * rates[setting], len(self))

    def exposure(self, nearness: np.ndarray) -> np.ndarray:
        """Effort times nearness, for each setting."""
        column, setting, effort = self._entries
        return np.bincount(setting, effort * nearness[column], self.survey.array.n_settings + 1)

    def split(self, values: Values) -> tuple[Tensor, list[Tensor]]:
        """The log rate of each setting; and what that leaves of the three rows of theta, each as (kind, curve).

        Each graph holds only what it changes with, so that the sampler can tell when no curve moves.
        """
        survey = self.survey
        array = self.survey.array
        of_cages = survey.usual_settings if len(self.sets) > 1 else np.zeros(0, dtype=int)
        settings = np.concatenate([self.first_setting, of_cages])
        zeros = pt.zeros(survey.array.profile_shape[::2])
        intercept = survey.curves(values, pt)[0]
        log_rate = zeros[0]
        if array.rule.scale == LOG_HAZARD:
            log_rate = intercept[0]
            intercept = intercept - intercept[0] if survey.states.classes.traits else zeros
        rest = [
            array.predictors[name].linked(values, pt).reshape(survey.array.profile_shape[::2])
            if name in array.predictors
            else zeros
            for name in ("sigma", "shape")
        ]
        at_cameras = 1.0 * (np.arange(len(settings)) < len(self.first_setting))
        of_marking = pt.log(pt.as_tensor(values.get("lam0_marking", 1.0)).astype("float64"))[None]
        return pt.concatenate([log_rate, of_marking]), [
            intercept[:, settings] * at_cameras,
            *(one[:, settings] for one in rest),
        ]
