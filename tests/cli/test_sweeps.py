"""Multiruns: one table, with the prices that each point would have had alone."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

import gpupricer
from gpupricer.cli.sweeps import plotting
from tests.helpers import CONTRACT, DATA, KOU, failure, run


def sweep(*arguments, status=0):
    run("-m", "backend=numba", *arguments, "output=sweep.csv", status=status)
    return pl.read_csv("sweep.csv", infer_schema_length=None)


@pytest.mark.slow
def test_the_same_points_and_prices_as_the_basic_sweeper():
    arguments = (
        *(
            "model=glob(*o*,exclude=[hyper*,black*])",
            "+level=choice(90,110)",
            "tolerance=1e-4,1e-6",
        ),
        *(
            "contract.strike=${level}",
            "market.spot=${contract.strike}",
            "model.sigma=range(0.1,0.25,0.1)",
        ),
        *("contract.fixing_times=[0.5,1]", "greeks=true"),
    )
    table = sweep(*arguments)
    run(
        "-m",
        "hydra/sweeper=basic",
        "backend=numba",
        *arguments,
        "output=alone-${hydra:job.num}.csv",
    )
    alone = pl.concat(
        [pl.read_csv(f"alone-{point}.csv") for point in range(16)], how="diagonal_relaxed"
    )
    assert table.select("model", "level", "tolerance", "spot").row(-1) == ("merton", 110, 1e-6, 110)
    for name in ("spot", "sigma", "price", "delta"):
        np.testing.assert_allclose(table[name], alone[name], rtol=1e-10)


def test_without_output_the_table_goes_to_the_sweeps_folder():
    done = run(
        "-m",
        "model.sigma=range(0.1,0.75,0.1)",
        "contract.strike=range(80,120,10)",
        "hydra.sweep.dir=here",
    )
    assert sorted(path.name for path in Path("here").iterdir()) == [
        "config.yaml",
        "sweep.csv",
        "sweep.csv.audit.json",
    ]
    assert pl.read_csv("here/sweep.csv", infer_schema=False)["sigma"].unique(
        maintain_order=True
    ).to_list() == [f"0.{n}" for n in range(1, 8)]
    assert "8 more rows" in done.stdout


def test_a_bad_point_is_a_rejected_row():
    table = sweep("model.sigma=0.2,-1,abc", "contract.floating_strike=0,1", status=3)
    assert table["status"].to_list() == ["ok"] * 2 + ["rejected"] * 4
    assert table["strike"][:2].to_list() == [100, None]


@pytest.mark.slow
def test_books_methods_and_back_ends_are_separate_batches():
    pl.read_csv(DATA / "paper.csv").head(2).write_csv("a, b.csv")
    pl.read_csv(DATA / "published.csv").head(1).write_csv("é.csv")
    table = sweep(
        "book=a, b.csv,é.csv",
        "method=fast,monte_carlo",
        "backend=numba,numpy",
        "contract.fixings=1,4",
        status=3,
    )
    assert table.group_by("book", maintain_order=True).len().rows() == [
        ("a, b.csv", 16),
        ("é.csv", 8),
    ]
    assert table["trade_id"][:3].to_list() == ["kou-1-call", "kou-1-put", "kou-1-call"]
    assert table.columns[-4:] == ["price", "error_estimate", "status", "message"]
    alone = gpupricer.price_book("é.csv", fixings=4)["price"][0]
    assert table.filter(book="é.csv", method="fast", fixings=4)["price"].to_list() == pytest.approx(
        [alone] * 2, abs=1e-10
    )


def test_a_methods_settings_can_be_swept():
    table = sweep("method=monte_carlo", "method.paths=1e3,1e5", "contract.fixings=2", status=3)
    assert table["method.paths"].to_list() == [1000, 100_000]
    assert table["error_estimate"][0] == pytest.approx(10 * table["error_estimate"][1], rel=0.2)


def test_the_valuation_date_can_be_swept():
    table = sweep(
        "valuation_date=2026-01-02,2026-07-01",
        "contract.expiry_date=2026-06-30",
        "contract.fixing_dates=2026-06-30",
    )
    expected = gpupricer.price(**CONTRACT | KOU | {"maturity": 179 / 365}, fixings=1).price
    assert table["price"].to_list() == [pytest.approx(expected, abs=1e-9), 0]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["model.sigam=0.1,0.2"], "Did you mean model.sigma?"),
        (["+strike=90,100"], "Did you mean contract.strike?"),
        (["contract.strike=range(0,1000000000)"], "1,000,000,000 points"),
        (
            [
                "contract.strike=range(1000)",
                "market.spot=range(1000)",
                "model.sigma=range(0,1,0.001)",
            ],
            "1,000,000,000 points",
        ),
        (["contract.strike=interval(1,2)"], "no list of values"),
        (["contract.strike=90,100", "plot=x.png", "plot_column=delta"], "greeks=true"),
        (["contract.strike=90,100", "output=${contract.strike}.csv"], "one table"),
    ],
)
def test_what_stops_a_sweep_before_any_work(arguments, words):
    assert words in failure("-m", *arguments)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    "launcher",
    [["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"], ["hydra/launcher=submitit_local"]],
    ids=["joblib", "submitit"],
)
@pytest.mark.slow
def test_launchers_share_the_batches_and_give_the_same_table(launcher):
    arguments = ("model=kou,merton", "contract.strike=90,100,110")
    expected, table = (
        sweep(*arguments),
        sweep(*arguments, *launcher, "hydra.sweeper.jobs=2", "hydra.sweep.dir=jobs"),
    )
    assert table.drop("price", "error_estimate").equals(expected.drop("price", "error_estimate"))
    np.testing.assert_allclose(table["price"], expected["price"], rtol=1e-12)
    assert Path("jobs/1").is_dir()


@pytest.mark.parametrize(
    ("experiment", "model"), [("experiment=table1", "kou"), ("+experiment=table2", "merton")]
)
def test_the_papers_tables_are_ready_sweeps(experiment, model):
    run(experiment, "output=table.csv")
    expected = pl.read_csv(DATA / "paper.csv").filter(model=model)
    np.testing.assert_allclose(
        pl.read_csv("table.csv")["price"], expected["expected_price"], atol=1e-4
    )


@pytest.mark.slow
def test_a_users_own_configuration():
    Path("mine/model").mkdir(parents=True)
    Path("mine/model/calm.yaml").write_text("name: black_scholes\nsigma: 0.05\n")
    table = sweep(
        "model=calm,kou", "--config-dir", "mine", "plot=plot.svg", "plot_column=error_estimate"
    )
    assert table.select("model_config", "model", "sigma").rows() == [
        ("calm", "black_scholes", 0.05),
        ("kou", "kou", 0.2),
    ]
    picture = Path("plot.svg").read_text()
    assert ">error_estimate<" in picture
    assert all(fixed in picture for fixed in ("spot = 100", "eta_up = 25", "fixings = continuous"))
    assert "sigma =" not in picture


def test_lines_heat_maps_and_panels():
    table = pl.DataFrame(
        [(m, s, k, s * k) for m in "ab" for s in (0.1, 0.2) for k in (1, 2, 3)],
        ["model", "sigma", "strike", "price"],
        orient="row",
    )
    (axes,) = plotting.make_figure(table.filter(sigma=0.1), ["model", "strike"], "price").axes
    assert (axes.get_xlabel(), axes.get_ylabel(), len(axes.lines)) == ("strike", "price", 2)
    first, second, scale = plotting.make_figure(table, ["model", "sigma", "strike"], "price").axes
    assert (first.get_xlabel(), first.get_ylabel(), second.get_title(), scale.get_ylabel()) == (
        "strike",
        "sigma",
        "model = b",
        "price",
    )
    np.testing.assert_allclose(first.images[0].get_array(), np.outer([0.1, 0.2], [1, 2, 3]))
