"""No message in the source spells out a flag: it would be wrong for a Python caller or a session file."""

import ast
import re

import pytest

from bci.analysis.options import OPTIONS as ANALYSIS_OPTIONS
from bci.options.commands import COMMANDS
from tests.support.builders import ROOT

DEFINITIONS = [*ANALYSIS_OPTIONS.values(), *(option for command in COMMANDS.values() for option in command.options)]
KEYWORDS = {definition.keyword for definition in DEFINITIONS}
FLAGS = {definition.flag for definition in DEFINITIONS if not definition.positional}
QUOTED_COMMAND = re.compile(r"'bci [^']*'")


def modules():
    """The path and the syntax tree of each module outside the command line's own."""
    for package in ("bci", "decoders", "drivers", "paradigms"):
        for path in sorted((ROOT / package).rglob("*.py")):
            if not path.is_relative_to(ROOT / "bci" / "cli"):
                yield path.relative_to(ROOT).as_posix(), ast.parse(path.read_text("utf-8"))


def texts(node):
    """The line and the text of each string, with ``{}`` for what an f-string puts in. Docstrings are left out."""
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    if isinstance(node, ast.keyword) and node.arg == "flags":  # a definition
        return
    if isinstance(node, ast.JoinedStr):
        yield node.lineno, "".join(part.value if isinstance(part, ast.Constant) else "{}" for part in node.values)
        children = [part for part in node.values if not isinstance(part, ast.Constant)]
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.lineno, node.value
        children = []
    else:
        children = ast.iter_child_nodes(node)
    for child in children:
        yield from texts(child)


def flags_in(text):
    found = re.findall(r"(?<![\w-])--(?:[a-z][a-z-]*|\{\})", QUOTED_COMMAND.sub("", text))
    return [flag for flag in found if flag in FLAGS or flag == "--{}"]


def test_the_check_finds_flags_and_passes_commands():
    source = """
def f(key):
    "A docstring may say --verify."
    print(f"Give {key} with --stop-at, or --{key}.", "Run 'bci decode --record'.", "pip install --upgrade")
"""
    assert [flag for _, text in texts(ast.parse(source)) for flag in flags_in(text)] == ["--stop-at", "--{}"]


@pytest.mark.slow
def test_no_message_spells_out_a_flag():
    found = []
    for path, tree in modules():
        for line, text in texts(tree):
            found += [f"{path}:{line}: {flag}" for flag in flags_in(text)]
    assert not found, "\n".join(["Write option(keyword) for:", *found])


@pytest.mark.slow
def test_messages_name_only_options_that_exist():
    unknown = []
    for path, tree in modules():
        for node in ast.walk(tree):
            if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "option":
                keyword = node.args[0]
                if isinstance(keyword, ast.Constant) and keyword.value not in KEYWORDS:
                    unknown.append(f"{path}:{node.lineno}: {keyword.value}")
    assert not unknown
