"""The rules of the package's layout that the import contracts of pyproject.toml can't state."""

import ast
from graphlib import TopologicalSorter

from tests.helpers import ROOT

MOST_MODULES = 16
PATHS = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "gpupricer").rglob("*.py")
}


def imported_by(path):
    """Anywhere in it: in a function, and for types alone, too."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in PATHS else node.module for name in names)


def test_no_modules_import_one_another_in_a_circle():
    graph = {name: PATHS.keys() & set(imported_by(path)) for name, path in PATHS.items()}
    order = [*TopologicalSorter(graph).static_order()]  # A circle raises an error that lists it.
    assert order.index("gpupricer.arrays") < order.index("gpupricer.pricing")


def test_no_folder_has_too_many_modules():
    folders = {path.parent for path in PATHS.values()}
    assert [one for one in folders if len([*one.glob("*.py")]) > MOST_MODULES] == []


def test_each_folder_of_tests_mirrors_one_of_the_package():
    folders = {
        path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").rglob("test_*.py")
    }
    others = {str(one) for one in folders if not (ROOT / "gpupricer" / one).is_dir()}
    assert others == {"benchmarks", "releases"}
