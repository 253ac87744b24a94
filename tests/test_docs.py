"""The docs' examples run, and their tables of columns and keys are the declared ones."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from gpupricer.book import columns
from gpupricer.cli import calibrate
from gpupricer.cli.configuration import known_keys
from gpupricer.cli.schema import TRADE_KEYS
from tests.helpers import ROOT, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SLOW_PAGES = (
    "big-runs.md",
    "calibration.md",
    "command.md",
    "levy.md",
    "python.md",
    "quotes.md",
    "risk.md",
    "sweeps.md",
)
TABLES = {
    "book.md": [columns.CONTRACT, columns.MARKET, columns.MODEL],
    "futures.md": [columns.FUTURES],
    "quotes.md": [columns.QUOTES_FILE],
    "risk.md": [columns.HISTORY_FILE, columns.DEAL],
    "nightly.md": [
        {name: columns.MARKET_FILE[name] for name in ("underlying", "price_type", "as_of")},
        *(columns.FIXINGS_FILE, columns.CURVES_FILE, columns.HOLIDAYS_FILE, columns.SCENARIOS_FILE),
    ],
}


def column_table(declared):
    rows = ["| column | meaning | allowed | if empty |", "|---|---|---|---|"]
    for column in declared.values():
        each = "a list; each " if column.kind in (columns.Kind.NUMBERS, columns.Kind.DATES) else ""
        rows.append(
            f"| `{column.name}` | {column.help} | {each}{column.allowed()} | {column.empty} |"
        )
    return "\n".join(rows)


def blocks(page, language):
    """A block in `text` is one that needs a GPU, a cluster or a scheduler."""
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in SLOW_PAGES))
        for page in PAGES
    ],
)
def test_the_examples_run_and_the_links_lead_somewhere(page):
    shutil.copytree(ROOT / "examples", "examples")
    for block in blocks(page, "sh"):
        for line in block.replace("\\\n", " ").splitlines():
            if line.startswith(("gpupricer ", "gpupricer-calibrate ")):
                name, *arguments = shlex.split(line, comments=True)
                run(*arguments, status=3 if "exits 3" in line else 0, program=name)
    names = {}
    for block in blocks(page, "python"):
        exec(block, names)
    links = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("name", TABLES)
def test_the_tables_of_columns(name):
    for declared in TABLES[name]:
        assert column_table(declared) in (ROOT / "docs" / name).read_text("utf-8")


def test_the_table_of_searches():
    text = Path(ROOT, "docs", "calibration.md").read_text("utf-8")
    for name in columns.JUMP_COLUMNS:
        ranges = " | ".join("{:g} to {:g}".format(*ends) for ends in columns.MODEL[name].search)
        assert re.search(rf"`{name}`.* \| {ranges} \|", text), name


def test_every_key_is_documented():
    text = Path(ROOT, "docs", "command.md").read_text("utf-8")
    assert [
        key
        for key in known_keys()
        if key not in TRADE_KEYS and not key.endswith(".name") and f"`{key}`" not in text
    ] == []
    text = Path(ROOT, "docs", "calibration.md").read_text("utf-8")
    assert [key for key in calibrate.KEYS if f"`{key}`" not in text] == []
