"""Hyperexponential jumps and a user's own law, against the built-in laws and simulation."""

import math

import numpy as np
import polars as pl
import pytest
from scipy import integrate, stats

import gpupricer
from gpupricer import JumpLaw
from gpupricer.backends.array.host import Host
from gpupricer.backends.array.operators import Coefficients
from gpupricer.models import MODELS
from tests.helpers import CONTRACT, EVERY_FORM, KOU, KOU_PRICE, MERTON, MERTON_PRICE, black
from tests.jump_laws import kou_density

MIXTURE = {
    "model": "hyperexponential",
    "jump_intensity": 2,
    "up_weights": [0.3, 0.1],
    "up_rates": [20, 6],
    "down_weights": [0.6],
    "down_rates": [8],
}


@pytest.mark.parametrize(
    ("density", "built_in", "expected"),
    [(stats.norm(-0.1, 0.3).pdf, MERTON, MERTON_PRICE), (kou_density, KOU, KOU_PRICE)],
    ids=["merton", "kou"],
)
@pytest.mark.slow_on_the_double
def test_a_density_gives_the_built_in_laws_prices(backend, density, built_in, expected):
    own = gpupricer.price(
        **EVERY_FORM, model=JumpLaw.from_density(density), jump_intensity=1, backend=backend
    )
    assert own.price[0, 0] == pytest.approx(expected, abs=1e-4)
    np.testing.assert_allclose(
        own.price, gpupricer.price(**EVERY_FORM, **built_in, backend="numba").price, atol=1e-4
    )


def test_a_table_against_the_sum_over_jump_counts(backend):
    sizes, chances, intensity = (-0.2, 0.07), (0.3, 0.7), 1.5
    compensator = intensity * sum(
        chance * math.expm1(size) for size, chance in zip(sizes, chances, strict=True)
    )
    exact = sum(
        stats.poisson.pmf([down, up], intensity * np.array(chances)).prod()
        * black(100 * math.exp(down * sizes[0] + up * sizes[1] - compensator), 100, 0.04)
        for down in range(15)
        for up in range(20)
    )
    trade = CONTRACT | {"rate": 0, "fixings": 1, "jump_intensity": intensity}
    result = gpupricer.price(**trade, model=JumpLaw.from_table(sizes, chances), backend=backend)
    assert result.price == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize(
    "model",
    [
        MIXTURE,
        {
            "model": JumpLaw.from_density(lambda x: 2.5 if -0.3 < x < 0.1 else 0.0),
            "jump_intensity": 2,
        },
    ],
    ids=["hyperexponential", "uniform"],
)
@pytest.mark.slow_on_the_double
def test_against_the_other_methods(model, backend):
    fast = gpupricer.price(**EVERY_FORM, **model, backend=backend)
    assert (fast.status == "ok").all()
    simulated = gpupricer.price(
        **EVERY_FORM, **model, method=gpupricer.MonteCarlo(paths=20_000, steps=32)
    )
    assert (np.abs(simulated.price - fast.price) < 1.3 * simulated.error_estimate).all()
    paper = gpupricer.price(**CONTRACT, **model, method="paper", backend=backend)
    assert paper.price == pytest.approx(fast.price[0, 0], abs=0.01)


def test_hyperexponential_terms_may_differ_in_number_from_row_to_row():
    book = pl.DataFrame(
        {
            "up_weights": ["0.6", "0.2 0.1 0.3", ""],
            "up_rates": ["25", "25 25 25", ""],
            "down_weights": ["0.4", "0.15 0.25", "1"],
            "down_rates": ["25", "25 25", "1"],
        }
    )
    prices = gpupricer.price_book(book, **CONTRACT, model="hyperexponential", jump_intensity=1)[
        "price"
    ]
    only_down = gpupricer.price(**CONTRACT | KOU | {"p_up": 0, "eta_down": 1}).price
    np.testing.assert_allclose(prices, [KOU_PRICE, KOU_PRICE, only_down], atol=1e-4)


@pytest.mark.parametrize("kind", ["merton", "table"])
def test_many_jumps_that_are_shorter_than_a_cell(kind):
    """Their skew moves these prices by about the tolerance. Against the sum over their counts."""
    size, jumps, strikes = -0.001, 1000, np.array([80, 120])
    counts = np.arange(800, 1200)
    forwards = 100 * np.exp(size * counts - jumps * math.expm1(size))
    calls = [[black(forward, strike, 0.04) for forward in forwards] for strike in strikes]
    model = {"model": "merton", "jump_mean": size, "jump_std": 0}
    model = model if kind == "merton" else {"model": JumpLaw.from_table([size], [1])}
    trade = CONTRACT | {"rate": 0, "strike": strikes, "fixings": 1, "tolerance": 5e-7}
    result = gpupricer.price(**trade, **model, jump_intensity=jumps)
    error = np.abs(result.price - calls @ stats.poisson.pmf(counts, jumps))
    np.testing.assert_array_less(error, result.error_estimate)


def test_an_own_law_replaces_a_books_model():
    book = pl.DataFrame([CONTRACT | KOU])
    result = gpupricer.price_book(
        book, model=JumpLaw.from_density(stats.norm(-0.1, 0.3).pdf), greeks=True
    )
    assert result["price"][0] == pytest.approx(MERTON_PRICE, abs=1e-4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: JumpLaw.from_density(stats.laplace(0, 1).pdf), "no finite mean"),
        (lambda: JumpLaw.from_density(stats.t(4, 0, 0.05).pdf), "no finite mean"),
        (lambda: JumpLaw.from_density(lambda x: 2 * stats.norm(0, 0.1).pdf(x)), "integrates to 2"),
        (lambda: JumpLaw.from_density(lambda x: x, support=(-1, 2)), "not negative"),
        (lambda: JumpLaw.from_table([0.1, np.inf], [0.5, 0.5]), "finite mean"),
        (lambda: JumpLaw.from_table([0.1, 0.2], [0.5, 0.6]), "sum to 1"),
        (lambda: JumpLaw.from_table([0.1, 0.2], [1]), "one length"),
        (lambda: gpupricer.price(**CONTRACT | MIXTURE | {"up_rates": [20, 1]}), "up_rates has 1"),
        (lambda: gpupricer.price(**CONTRACT | MIXTURE | {"up_rates": [20]}), "one item each"),
        (lambda: gpupricer.price(**CONTRACT | MIXTURE | {"down_weights": [0.5]}), "sum to 1"),
    ],
)
def test_laws_that_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    ("model", "density"),
    [
        (MERTON, stats.norm(-0.1, 0.3).pdf),
        (MERTON | {"jump_std": 0.8}, stats.norm(-0.1, 0.8).pdf),
        (KOU, kou_density),
    ],
    ids=["merton", "merton in three tails", "kou"],
)
@pytest.mark.parametrize("strike", [0.7, 0.98, 1.0, 1.1])
def test_the_kernel_is_the_integral_that_the_protocol_says(model, density, strike):
    def over_strikes(x):  # The integral of |Y - k| / k^3 between Y and 1, where k > strike.
        low, high = (max(end, strike) for end in sorted((1, math.exp(x))))
        return abs((1 / low - 1 / high) - math.exp(x) * (low**-2 - high**-2) / 2)

    expected = integrate.quad(
        lambda x: density(x) * over_strikes(x), -9, 9, points=[0, math.log(strike)], epsabs=1e-13
    )[0]
    law = MODELS[model["model"]]
    coefficients = Coefficients(
        law.coefficients(
            law.parameters({one.name: np.array([model[one.name]], float) for one in law.columns}, 1)
        )
    )
    found = law.kernel(Host.xp, np.log([[[strike]]]), 1 / strike, coefficients, law.table)
    assert found.item() == pytest.approx(expected, abs=1e-11)
