"""The examples of docs/development.md, added to a copy of the package as that page says."""

import json
import re
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import polars as pl
import pytest

from tests.helpers import CALIBRATE, KOU_PRICE, ROOT, environment, run

PAGE = (ROOT / "docs" / "development.md").read_text("utf-8")
EXAMPLES = re.findall(
    r"With `(\w+)(\S*)` in `(\w+)`.*?```python title=\"(.*?)\"\n(.*?)^```", PAGE, re.M | re.S
)


@pytest.fixture
def extended():
    """The test's own folder comes first on the path of the commands that it runs."""
    shutil.copytree(ROOT / "gpupricer", "gpupricer", ignore=shutil.ignore_patterns("*.nb?"))
    shutil.copytree(ROOT / "hydra_plugins", "hydra_plugins")
    assert len(EXAMPLES) == 3
    for name, rest, registry, path, source in EXAMPLES:
        Path(path).write_text(source, "utf-8")
        init, module = Path(path).with_name("__init__.py"), path[:-3].replace("/", ".")
        text = re.sub(
            rf"^{registry}\b.*?^(?=\))",
            rf"from {module} import {name}\n\g<0>    {name}{rest}\n",
            init.read_text("utf-8"),
            count=1,
            flags=re.M | re.S,
        )
        init.write_text(text, "utf-8")


@pytest.mark.slow
def test_they_work_from_the_command(extended):
    run(
        *(
            "model=laplace",
            "model.sigma=0.2",
            "model.jump_intensity=1",
            "model.mean_jump_size=0.04",
        ),
        *("method=loose", "method.factor=0.5", "crash_loss=true", "contract.quantity=3"),
        *("-m", "market.spot=100,50", "backend=numpy", "output=result.csv"),
    )
    whole, halved = pl.read_csv("result.csv").to_dicts()
    assert whole["crash_loss"] == pytest.approx(3 * (whole["price"] - halved["price"]), abs=6e-4)
    settings = json.loads(Path("result.csv.audit.json").read_text("utf-8"))["settings"]
    assert (settings["crash_loss"], settings["method"]["factor"]) == (True, 0.5)
    page = run("--help").stdout
    assert all(key in page for key in ("crash_loss=true", "method=loose", "mean_jump_size"))


@pytest.mark.slow
def test_the_law_can_be_fitted(extended):
    inputs = ROOT / "examples" / "quotes"
    files = {"file": "market", "curves": "curves", "quotes": "quotes"}
    keys = [f"market.{key}={inputs / name}.csv" for key, name in files.items()]
    fit = partial(run, *keys, "valuation_date=2026-03-16", "max_error=1", program=CALIBRATE)
    fit("model=laplace", "output=laplace")
    found = pl.read_csv("laplace/summary.csv").row(0, named=True)
    rate = 1 / found["mean_jump_size"]
    fit(
        "model=kou",
        "fixed.p_up=0.5",
        f"fixed.eta_up={rate}",
        f"fixed.eta_down={rate}",
        "output=kou",
    )
    kou = pl.read_csv("kou/summary.csv").row(0, named=True)
    assert found["jump_intensity"] == pytest.approx(kou["jump_intensity"], rel=1e-2)
    assert found["error"] == pytest.approx(kou["error"], rel=1e-5)


def test_they_work_from_python(extended):
    program = """
import json, gpupricer
from tests.helpers import CONTRACT, KOU
trade = CONTRACT | {"backend": "numpy", "greeks": True, "crash_loss": True}
laplace = gpupricer.price(**trade, model="laplace", jump_intensity=1, mean_jump_size=0.04)
kou = gpupricer.price(**trade, **KOU | {"p_up": [0.5, 0.6]})
by_rates = -(25**2) * (kou.d_eta_up + kou.d_eta_down)[0]
print(json.dumps([*kou.price, *map(float, (laplace.price, laplace.d_mean_jump_size, by_rates))]))
"""
    found = subprocess.check_output(
        [sys.executable, "-c", program], env=environment({"PYTHONPATH": str(ROOT)})
    )
    symmetric, kou, laplace, by_size, by_rates = json.loads(found)
    assert (kou, laplace) == pytest.approx((KOU_PRICE, symmetric), abs=1e-4)
    assert by_size == pytest.approx(by_rates, rel=1e-3)
