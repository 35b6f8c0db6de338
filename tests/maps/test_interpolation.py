"""Large maps, from their exact values in a few draws."""

import numpy as np
import pytest

import scr_models as scr
from scr_models.maps import surfaces
from scr_models.maps.interpolation import TOLERANCE, interpolate

RNG = np.random.default_rng(0)
PARAMETERS, NUMBERS, PIXELS = RNG.normal(0, 0.05, (2000, 2)), RNG.poisson(50, (2000, 1)), np.linspace(0, 2, 30)


def test_a_smooth_map_is_matched_in_every_draw():
    def exact(draw):
        return NUMBERS[draw] * np.exp(PARAMETERS[draw, 0] - PIXELS**2 * np.exp(PARAMETERS[draw, 1]))

    design, coefficients = interpolate(exact, PARAMETERS, NUMBERS, len(PIXELS))
    maps = np.array([exact(draw) for draw in range(len(NUMBERS))])
    assert np.abs(design @ coefficients - maps).max() < TOLERANCE * maps.max()


def test_a_map_with_a_kink_is_not_interpolated():
    assert interpolate(lambda draw: abs(PARAMETERS[draw, 0]) + PIXELS, PARAMETERS, NUMBERS, len(PIXELS)) is None


def test_an_interpolated_surface_is_the_exact_one(example_fit, monkeypatch):
    def recording(*arguments):
        made.append(interpolate(*arguments))
        return made[-1]

    made, exact = [], scr.density_surface(example_fit, "expected")
    monkeypatch.setattr(surfaces, "FEWEST_INTERPOLATED", 0)
    monkeypatch.setattr(surfaces, "interpolate", recording)
    quick = scr.density_surface(example_fit, "expected")
    assert made[0] is not None
    for layer in exact:
        assert float(abs(quick[layer] - exact[layer]).max()) == pytest.approx(0, abs=1e-4 * float(exact["mean"].max()))
