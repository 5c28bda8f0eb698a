"""The manual's commands and examples run, and its links lead somewhere.

A page's examples run in their order, in one folder. Patterns reach the command unexpanded, as they do on Windows.
"""

import io
import re
import runpy
import shlex
import tempfile
import tomllib
from contextlib import ExitStack, redirect_stdout
from pathlib import Path
from unittest import mock

import pytest

from bci.bedside.question_file import read_questions
from bci.cli.parser import make_parser
from bci.config.loader import paradigm_text
from bci.config.study import Study
from decoders.designs import EEG_DESIGNS
from drivers.channels.montage import Montage
from drivers.devices.catalogue import ENTRY_POINTS
from paradigms.yes_no.questions import AskSettings
from tests.support.builders import ROOT, shortened
from tests.support.manual import PAGES, Files, anchors, blocks, commands, prose, serving, with_stand_ins

INSTALLS = "It makes an environment, as benchmarks/install.py does."
NETWORK = "No test may look beyond this machine."
NOT_RUN = {
    "python bootstrap.py demo": INSTALLS,
    "python bootstrap.py test": "It runs this test.",
    "python bootstrap.py test --quick": "It runs the tests; test_project.py checks its command.",
    "python -m tests.support.surface": "It records a release; test_public_surface.py runs its parts.",
    "python bootstrap.py lint": "CI runs it.",
    "bash .ci/run": "It runs this test.",
    "python -m venv .venv": INSTALLS,
    r".venv\Scripts\activate": INSTALLS,
    "python -m pip install .": INSTALLS,
    "bci doctor": "It takes seconds to import every library, and test_sources.py runs it.",
    "bci replay recording.xdf --view": "It waits for its window to be closed; test_console.py opens one.",
    'bci stream "eego://usb?rate=500" --montage cap.txt --name eeg --network': NETWORK,
    "bci stream boxy:run1.txt --montage probe.csv --name light --network": NETWORK,
    "bci devices --network": NETWORK,
    "bci monitor --source lsl:eeg lsl:light --network": NETWORK,
    "bci run s.toml --network": NETWORK,
    "bci decode --model me.model --source lsl:eeg lsl:light lsl:cues --publish decisions --network": NETWORK,
}
# What is changed in a command so that it needs no person, window or amplifier, and ends soon.
CHANGES = {
    r"^bci (run|assess) (\S+\.toml(?: --(?:participant|calibration-trials) \S+)*).*": (
        r"bci \1 \2 --simulate --headless --seed 0"
    ),
    r"^bci ask( \S+\.toml)?.*": r"bci ask\1 --simulate yes --headless --seed 0",
    r"^bci demo$": "bci demo --headless --trials 1",
    r"^bci monitor .*": r"\g<0> --headless --duration 0.3",
    # The stand-ins' signals are counting patterns, which no model fits.
    r"^(bci decode .*--source )(\"?(eego|biosemi|boxy:).*lsl:cues)( --montage \S+)?": r"\1sim",
    r"(^bci record .*)--source eego --duration 60": r"\1--source sim --speed 100 --duration 25",
    r"(^bci record .*) lsl:cues": r"\1",
    r"^bci (record|decode) (?!.*--duration).*": r"\g<0> --duration 0.3",
    r"^bci analyze (erd|pac) .*": r"\g<0> --permutations 100",
    r"^bci analyze .*": r"\g<0> --clean channels",
    r"--jobs \d+": "--jobs 1",
}
# What a Python example has to print, by a piece of its code, so that the example may move to another page.
# An example can also say so itself, in a comment "# prints: TEXT".
PRINTED = {
    'found["peak_band"]': "alpha 6",
    "class Acme(Direct)": "['acme', 'acme-aux', 'acme-triggers']",
    "cross_val_score(EegClassifier": "[1. 1. 1. 1. 1.]",
    'print(result["trials"])': "trials.csv",
}


def expected_output(example):
    """The texts that a Python example has to print."""
    listed = [output for code, output in PRINTED.items() if code in example]
    return listed + re.findall(r"# prints: (.+)", example)


def examples_in(language):
    return [text for page in PAGES for its_language, text in blocks(page) if its_language == language]


def named(page):
    return page.relative_to(ROOT).as_posix()


def parsed(line):
    return vars(make_parser().parse_args(shlex.split(line)[1:]))


@pytest.fixture(scope="session")
def files(tmp_path_factory):
    return Files(tmp_path_factory.mktemp("manual"))


@pytest.fixture(scope="session")
def sessions_run():
    """Several pages run the same session, and once is enough."""
    return set()


@pytest.fixture
def briefly(monkeypatch, single_trees):
    """Short built-in sessions, and reports without their two slowest parts, which have tests of their own."""
    monkeypatch.setattr("bci.api.ask.paradigm_text", lambda name: shortened(paradigm_text(name)))
    monkeypatch.setattr("bci.api.demo.N_CALIBRATION", 10)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)


class Reader:
    """A reader who does what one page says. There is a method for each language that an example may have."""

    def __init__(self, files, cli, stack, monkeypatch, sessions_run):
        self._files = files
        self._cli = cli
        self._stack = stack
        self._monkeypatch = monkeypatch
        self._sessions_run = sessions_run

    def _prepared(self, text):
        assert "network" not in text and "peers" not in text
        self._files.supply(text)
        return with_stand_ins(text, self._stack, self._monkeypatch, Path(tempfile.mkdtemp(dir=".")).resolve())

    def sh(self, text):
        for line in commands(text):
            if line.startswith("bci "):
                parsed(line)
            if line not in NOT_RUN:
                assert line.startswith("bci "), f"'{line}' cannot be run. List it in NOT_RUN, with the reason."
                self._command(line)

    def _command(self, line):
        for pattern, replacement in CHANGES.items():
            line = re.sub(pattern, replacement, line)
        line = self._prepared(line)
        options = parsed(line)
        command = options.pop("command")
        if command == "stream":
            self._stack.enter_context(serving(options))
            return
        if command in ("run", "ask") and "participant" not in options:  # a person's later examples need its folder
            session = (line, "session" in options and Path(options["session"]).read_text("utf-8"))
            if session in self._sessions_run:
                return
            self._sessions_run.add(session)
        result = self._cli(*shlex.split(line)[1:], "--json")
        assert result.code == 0, f"{line}\n{result.err}"
        assert all(Path(options[key]).exists() for key in ("output", "report", "record") if key in options)
        if command in ("record", "decode"):
            assert any(stream["n_samples"] for stream in result.json["streams"]), line
        if command == "run":
            assert result.json["n_completed"], line
        if command == "init":
            Path(options["output"]).write_text(shortened(result.json["text"]), "utf-8")

    def python(self, text):
        if "lsl:amp" in text:
            self._stack.enter_context(serving({"file": self._files["run12.edf"], "name": "amp"}))
        code = self._prepared(text.replace("duration=60", "duration=0.3"))
        with redirect_stdout(io.StringIO()) as printed:
            exec(code, {})
        for output in expected_output(text):
            assert output in printed.getvalue()

    def toml(self, text):
        text = shortened(text)
        tables = tomllib.loads(text)
        if "project" in tables:  # another package's pyproject.toml
            assert set(tables["project"]["entry-points"]) == {ENTRY_POINTS}
        elif "loops" not in tables:  # a part of the file that the page began with
            Study(tomllib.loads(Path("s.toml").read_text("utf-8")) | tables)
        else:
            Path("feet.toml").write_text(text, "utf-8")  # the one that a page has a name for
            self._command("bci run feet.toml")

    def csv(self, text):
        if text.startswith("file,"):  # talkers' clips, which are videos
            return
        if text.startswith("question,"):
            Path("questions.csv").write_text(text, "utf-8")
            assert len(read_questions(Path("questions.csv"), AskSettings(), [])) == len(text.splitlines()) - 1
            return
        Path("probe.csv").write_text(text, "utf-8")
        Montage(Path("probe.csv"))

    def text(self, text):
        pass


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=named)
def test_a_pages_examples_run(page, files, sessions_run, briefly, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with ExitStack() as stack, mock.patch.dict(EEG_DESIGNS):
        reader = Reader(files, cli, stack, monkeypatch, sessions_run)
        for language, text in blocks(page):
            getattr(reader, language)(text)


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=named)
def test_an_example_script_runs(path, capsys, briefly):
    runpy.run_path(str(path), run_name="__main__")
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].startswith("cue ") and lines[-1] == "mismatches in the replay: 0"


def test_nothing_is_excused_that_the_manual_does_not_have():
    lines = {line for example in examples_in("sh") for line in commands(example)}
    assert set(NOT_RUN) <= lines


def test_no_output_is_expected_of_an_example_that_the_manual_does_not_have():
    code = "\n".join(examples_in("python"))
    assert [piece for piece in PRINTED if piece not in code] == []


def subcommands(parser):
    return parser._subparsers._group_actions[0].choices if parser._subparsers else {}


def code_spans():
    """Each piece of code within a sentence, with the name of its page."""
    return [(named(page), span) for page in PAGES for span in re.findall(r"`([^`]+)`", prose(page))]


def test_commands_within_sentences_have_only_real_options():
    known = subcommands(make_parser())
    wrong = []
    for page, span in code_spans():
        words = span.split()
        if words[0] != "bci" or words[1:] in ([], ["COMMAND"], ["--help"]):
            continue
        parsers = [known[words[1]], *subcommands(known[words[1]]).values()]
        flags = {flag for parser in parsers for flag in parser._option_string_actions}
        if not set(re.findall(r"(?<=[ \[])--?[a-z][a-z-]*", span)) <= flags:
            wrong.append((page, span))
    assert not wrong


def test_files_and_benchmarks_within_sentences_exist():
    wrong = []
    for page, span in code_spans():
        for path in re.findall(r"\b(?:bci|benchmarks|decoders|drivers|paradigms|tests)/[\w/.-]*", span):
            if not (ROOT / path).exists():
                wrong.append((page, path))
        for name in re.findall(r"-m benchmarks\.([a-z_]+)", span):
            if not any((ROOT / "benchmarks" / file).exists() for file in (f"{name}.py", f"{name}/__main__.py")):
                wrong.append((page, span))
    assert not wrong


def test_links_lead_somewhere_and_the_readme_to_every_page():
    wrong = []
    from_readme = set()
    for page in PAGES:
        for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
            name, _, anchor = link.partition("#")
            target = (page.parent / name).resolve() if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                wrong.append((named(page), link))
            if page.name == "README.md":  # the devices have one of their own
                from_readme.add(target)
    assert not wrong
    assert set(PAGES[1:]) <= from_readme


def test_a_pattern_is_expanded_unless_it_matches_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("b[1].edf", "b1.edf", "a2.edf", "a1.edf"):
        Path(name).touch()
    assert parsed("bci align a?.edf b[1].* c*")["files"] == ["a1.edf", "a2.edf", "b[1].edf", "c*"]
