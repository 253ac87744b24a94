"""The rules of backends/backend.py, on every back end, with batches that the engine planned."""

from copy import deepcopy
from functools import cache
from unittest import mock

import numpy as np
import pytest
from scipy.stats import poisson

import gpupricer
from gpupricer.backends import selection
from gpupricer.backends.array.march import ArrayBackend
from gpupricer.backends.batch import BASE_CELLS, Form
from tests.helpers import ALL_GRIDS, EVERY_LAW, black

LEVELS = [1, 2, 4]


def planned(**trades):
    """The first batch of each form."""
    plain = ArrayBackend.march
    with mock.patch.object(ArrayBackend, "march", autospec=True, side_effect=plain) as spy:
        gpupricer.price(**trades, backend="numpy")
    batches = [call.args[1] for call in spy.call_args_list]
    return {batch.form: batch for batch in reversed(batches)}


@cache
def on_every_grid(law):
    batches = planned(**ALL_GRIDS, **EVERY_LAW[law])
    assert batches.keys() == set(Form)
    return [*batches.values()]


@pytest.fixture
def march(backend):
    return selection.load(backend).march


@pytest.mark.parametrize("law", EVERY_LAW)
def test_all_agree_but_for_rounding(march, law):
    for batch in on_every_grid(law):
        expected = selection.load("numpy").march(batch, LEVELS)
        for level, own, other in zip(LEVELS, march(batch, LEVELS), expected, strict=True):
            assert own.shape == (len(batch), BASE_CELLS * level + 1)
            np.testing.assert_allclose(own, other, rtol=1e-9, atol=1e-11)


@pytest.mark.slow_on_the_double
@pytest.mark.parametrize("law", ["kou", "merton"])
def test_all_agree_on_grids_that_miss_the_chip(march, law):
    batch, levels = on_every_grid(law)[-1].take(np.arange(1)), [16, 24, 32]
    expected = selection.load("numpy").march(batch, levels)
    for own, other in zip(march(batch, levels), expected, strict=True):
        np.testing.assert_allclose(own, other, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("intensity", [0, 1])
def test_the_error_falls_as_the_square_of_the_level(march, intensity):
    """One fixing, against Merton's series of Black's formula."""
    mean, std, sigma = -0.1, 0.3, 0.2
    law = {"model": "merton", "jump_intensity": intensity, "jump_mean": mean, "jump_std": std}
    terms = {"option_type": "call", "spot": 1, "strike": 1, "maturity": 1, "fixings": 1, "rate": 0}
    (batch,) = planned(**terms, **law, sigma=sigma).values()
    unit, cells = batch.plans[0].total, np.arange(2, BASE_CELLS - 1)
    strikes = unit * batch.form.points(
        np, batch.plans["width"], (cells - batch.plans["centre"]) * batch.plans["spacing"]
    )
    jump = np.exp(mean + std**2 / 2)
    forwards = np.exp(intensity * (1 - jump)) * jump ** np.arange(20)
    exact = sum(
        poisson.pmf(n, intensity) * np.array([black(f, k, sigma**2 + n * std**2) for k in strikes])
        for n, f in enumerate(forwards)
    )
    coarse, fine = (
        np.abs(unit * values[0, cells * level] - exact).max()
        for level, values in zip((2, 4), march(batch, [2, 4]), strict=True)
    )
    assert (coarse / fine, fine) == (pytest.approx(4, rel=0.1), pytest.approx(0, abs=5e-4))


@pytest.mark.parametrize("law", ["kou", "merton"])
def test_no_bit_depends_on_other_problems_or_levels(march, law):
    for batch in on_every_grid(law):
        _, together, _ = march(batch, LEVELS)
        rows = np.arange(len(batch))[::-2]
        (apart,) = march(batch.take(rows), [2])
        np.testing.assert_array_equal(apart, together[rows])


def test_the_batch_is_left_as_it_was(march):
    for batch in on_every_grid("merton"):
        before = deepcopy([batch.plans, batch.stages, batch.coefficients])
        march(batch, LEVELS)
        np.testing.assert_equal([batch.plans, batch.stages, batch.coefficients], before)
