"""`scripts/stress` finds a fault where there is one, and each guard saves a trade."""

import shlex

import polars as pl
import pytest

import gpupricer
from benchmarks.stress import ablation, counterexamples
from benchmarks.stress.__main__ import main
from benchmarks.stress.families import FAMILIES, draw
from gpupricer.engines.pde import marching
from gpupricer.engines.pde.error_control import guards
from tests.helpers import DATA, assert_keeps_promise, errors, run

DRAW = ["4", "7", "--families", "desk", "dated", "--cache", "references"]
SMALL = [*DRAW, "--tolerances", "1e-4", "--check", "prices"]


@pytest.mark.slow
def test_a_fault_is_reported_and_written_as_a_book(monkeypatch, capsys):
    cautious = (
        "THREE_LEVELS_SAFETY=1e6,FIRST_CORRECTION_SAFETY=1e6,"
        "CHANGE_SAFETY=1e6,CORRECTION_SAFETY=1e3"
    )
    assert main([*SMALL, "--without", cautious]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["all", "4", "0", "0.00%", "0"] in [line[:5] for line in lines]
    *_, changed, work = lines[-1]
    assert (changed, float(work.rstrip("%")) > 150) == ("4", True)

    refine = marching.refine

    def biased(*arguments):
        refined = refine(*arguments)
        refined.figures["value"] += 1e-3
        return refined

    monkeypatch.setattr(marching, "refine", biased)
    assert main(SMALL) == 1
    *_, desk, dated = capsys.readouterr().out.splitlines()
    assert "desk" in desk
    run(*shlex.split(dated)[1:], "output=again.csv")
    assert_keeps_promise(pl.read_csv("again.csv"), 1e-4)


@pytest.mark.slow
def test_a_fault_in_the_greeks_alone_is_reported(monkeypatch, capsys):
    arguments = [*DRAW, "--tolerances", "1e-6", "--check", "greeks"]
    assert main(arguments) == 0
    assert capsys.readouterr().out.splitlines()[-1].split()[:5] == ["all", "4", "0", "0.00%", "0"]

    refine = marching.refine_differences

    def biased(*arguments):
        differences = refine(*arguments)
        differences["value"] *= 1.01
        return differences

    monkeypatch.setattr(marching, "refine_differences", biased)
    assert main(arguments) == 1
    assert "greeks=true" in capsys.readouterr().out.splitlines()[-1]


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_follows_its_seed(family):
    first, again, other = (draw(family, seed, 0, 5)["book"] for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first["option_type", "strike"].equals(other["option_type", "strike"])


@pytest.mark.slow
def test_a_trade_is_bred_that_needs_a_guard():
    trades = draw("dense_fixings", 1, 0, 12)["book"]
    row = counterexamples.breed(trades, "THINNED_SKEW,THINNED_KURTOSIS", 3, [1e-4, 1e-5])
    with ablation.without(row["guard"][0]):
        assert errors(gpupricer.price_book(row, tolerance=row["asked"][0]))[0] > row["asked"][0]


def test_every_guard_can_be_switched_off():
    assert list(ablation.NEUTRAL) == [name for name in vars(guards) if name.isupper()]


@pytest.mark.parametrize(
    "row",
    [*pl.read_csv(DATA / "guards.csv").iter_slices(1)],
    ids=lambda row: row["guard"][0] or row["trade_id"][0],
)
def test_a_guard_keeps_a_promise_that_is_broken_without_it(row):
    tolerance = row["asked"][0]
    assert_keeps_promise(gpupricer.price_book(row, tolerance=tolerance), tolerance, most_inexact=1)
    if not row["guard"][0]:  # More than one guard covers it.
        return
    with ablation.without(row["guard"][0]):
        result = gpupricer.price_book(row, tolerance=tolerance)
    promised = (
        tolerance if result["status"][0] == "ok" else result["error_estimate"][0] / row["spot"][0]
    )
    assert errors(result)[0] > promised
