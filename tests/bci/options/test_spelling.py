"""Errors and notes name an option as the caller spelt it."""

import tomllib

import pytest
import tomli_w

import bci
from bci.cli.parser import as_flag
from bci.config.spelling import session_spelling
from bci.spelling import option, spelt
from drivers.core.spelling import option as option_in_drivers

# An option's keyword and value, and how a message names it in Python, on the command line and in a session file.
SPELLINGS = [
    ("stop_at", None, "`stop_at`", "--stop-at", "decoder.stop_at"),
    ("decoder", "csp", "decoder='csp'", "--decoder csp", 'decoder.name = "csp"'),
    ("streams", "my amp", "streams='my amp'", '--stream "my amp"', 'decoder.streams = "my amp"'),
    ("sources", None, "`sources`", "--source", "signals.sources"),
    ("montage", None, "`montage`", "--montage", "signals.montage"),
    ("network", True, "network=True", "--network", "signals.network = true"),
    ("window", (1.0, 2.5), "window=(1.0, 2.5)", "--window 1:2.5", "decoder.window = [1.0, 2.5]"),
    ("bands", [(8, 13)], "bands=[(8, 13)]", "--bands 8:13", "decoder.bands = [[8, 13]]"),
    ("dpf", {690: 6.2}, "dpf={690: 6.2}", "--dpf 690=6.2", 'decoder.dpf = { "690" = 6.2 }'),
]
# Those that a session file has no key for.
WITHOUT_KEY = [
    ("headless", None, "`headless`", "--headless"),
    ("contrasts", None, "`contrasts`", "--contrast"),
    ("wait_for_reader", False, "wait_for_reader=False", "--no-wait"),
    ("not_defined", 3, "not_defined=3", "--not-defined 3"),
]


@pytest.mark.parametrize(("keyword", "value", "in_python", "as_command", "as_key"), SPELLINGS)
def test_an_option_is_named_in_each_form(keyword, value, in_python, as_command, as_key):
    with spelt(as_flag):
        assert option(keyword, value) == option_in_drivers(keyword, value) == as_command
        with session_spelling():
            assert option(keyword, value) == option_in_drivers(keyword, value) == as_key
        assert option(keyword, value) == as_command
    assert option(keyword, value) == in_python


@pytest.mark.parametrize(("keyword", "value", "in_python", "as_command"), WITHOUT_KEY)
def test_an_option_without_a_key_keeps_the_outer_spelling(keyword, value, in_python, as_command):
    with session_spelling():
        assert option(keyword, value) == in_python
    with spelt(as_flag), session_spelling(), session_spelling():
        assert option(keyword, value) == as_command


def write_session(folder, **decoder):
    session = tomllib.loads(bci.init("motor-imagery")["text"])
    session["decoder"] |= decoder
    (folder / "s.toml").write_text(tomli_w.dumps(session), "utf-8")
    return folder / "s.toml"


def test_one_mistake_is_named_in_the_callers_words(tmp_path, cli):
    assert "error: --stop-at is a probability" in cli("evaluate", "a.xdf", "--classes", "a,b", "--stop-at", 2).err
    with pytest.raises(bci.InputError, match=r"^`stop_at` is a probability"):
        bci.evaluate("a.xdf", "a,b", stop_at=2)
    session = write_session(tmp_path, stop_at=2)
    assert ": decoder.stop_at is a probability" in cli("run", session, "--simulate", "--headless").err
    with pytest.raises(bci.InputError, match=r": decoder\.stop_at is a probability"):
        bci.run(session, simulate=True, headless=True)


def test_a_session_names_its_keys_once_its_streams_are_known_and_its_flags_as_flags(tmp_path, cli):
    session = write_session(tmp_path, modality="eeg", name="hb-csp")
    run = ["run", session, "--simulate", "--headless", "--out", tmp_path]
    assert 'error: decoder.name = "hb-csp" is for fNIRS, and none is decoded' in cli(*run).err
    assert "error: --seed must be from 0" in cli(*run, "--seed", -1).err
