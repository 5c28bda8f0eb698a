"""The project's layout, and the commands that run its tests."""

import ast
from collections import Counter

import pytest

import bootstrap
from tests.support import ROOT

MOST_MODULES = 15
CODE_FOLDERS = ("bci", "decoders", "drivers", "paradigms", "benchmarks", "tests/support")


def modules_in(*folders):
    return [path for folder in folders for path in sorted((ROOT / folder).rglob("*.py"))]


def imported_packages(source):
    """The top-level packages that a module's text imports, at any depth of its code."""
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.level == 0:
            names.add(node.module)
    return {name.partition(".")[0] for name in names}


def importers_of(package, folders):
    paths = [path for path in modules_in(*folders) if package in imported_packages(path.read_text("utf-8"))]
    return [path.relative_to(ROOT).as_posix() for path in paths]


def test_benchmarks_import_from_the_tests_and_never_the_reverse():
    assert "benchmarks/common.py" in importers_of("tests", ["benchmarks"])
    assert importers_of("benchmarks", ["tests"]) == []


@pytest.mark.slow
def test_the_product_imports_neither_tests_nor_benchmarks():
    product = ("bci", "decoders", "drivers", "paradigms")
    assert importers_of("tests", product) + importers_of("benchmarks", product) == []


def test_no_folder_has_too_many_loose_modules():
    modules = [path for path in modules_in(*CODE_FOLDERS) if path.name != "__init__.py"]
    counts = Counter(path.parent.relative_to(ROOT).as_posix() for path in modules)
    assert {folder: count for folder, count in counts.items() if count > MOST_MODULES} == {}


def test_only_quick_leaves_out_the_slow_tests():
    quick = bootstrap.pytest_command(["--quick", "-x"])
    assert quick[-3:] == ["-m", "not slow", "-x"]
    assert "not slow" not in bootstrap.pytest_command(["-x"])
