"""Whatever a release made public is still there, unchanged. Additions pass.

tests/fixtures/surface-VERSION.json holds what each release offered, and tests/support/surface describes today's.
"""

import copy
from dataclasses import replace
from typing import TypedDict, Unpack

import pytest

import bci
from bci.cli.parser import make_parser
from decoders.designs import EEG_DESIGNS
from drivers.address import Address
from tests.support.surface import breaches, command_line, python_api, releases, results, session_files

RELEASES = releases()
COMMANDS = [(release, command) for release, surface in RELEASES.items() for command in surface["results"]]


@pytest.fixture(params=RELEASES)
def released(request):
    return RELEASES[request.param]


@pytest.fixture(scope="session")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("surface")
    results.write_inputs(folder)
    return folder


def python_breaches(released):
    return breaches(released["python"], python_api.describe(released["python"]))


def command_line_breaches(released):
    return breaches(released["command line"], command_line.describe(released["command line"]))


def assert_none(found):
    assert not found, "\n".join(["The released surface is broken:", *found])


def test_there_is_a_release_to_compare_with():
    assert RELEASES


def test_released_names_keep_their_signatures_fields_and_methods(released):
    assert_none(python_breaches(released))


def test_an_address_keeps_its_attributes():
    address = Address(" Acme://USB/?rate=500")
    assert (address.text, address.scheme, address.place, address.route) == (
        "Acme://USB/?rate=500",
        "acme",
        "USB/",
        "usb",
    )


def test_released_command_lines_are_parsed_to_the_same_keywords(released):
    assert_none(command_line_breaches(released))


def test_session_files_keep_their_keys_defaults_and_choices(released):
    assert_none(breaches(released["session keys"], session_files.describe_keys()))


@pytest.mark.slow
def test_the_decoders_options_take_their_released_words(released):
    assert_none(breaches(released["decoder words"], session_files.describe_words(released["decoder words"])))


def test_released_presets_are_still_offered_and_their_released_texts_mean_the_same(released):
    for name, preset in released["presets"].items():
        assert session_files.describe_session(bci.init(name)["text"].splitlines())["n_trials"] > 0
        assert_none(breaches(preset["meaning"], session_files.describe_session(preset["lines"]), name))


def test_a_decision_keeps_its_json_keys(released):
    assert_none(breaches(released["decision"], results.describe_decision()))


@pytest.mark.slow
@pytest.mark.parametrize(("release", "command"), COMMANDS)
def test_a_result_keeps_its_json_keys(release, command, inputs, single_trees, monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    monkeypatch.setattr("bci.api.demo.N_CALIBRATION", 10)
    assert_none(breaches(RELEASES[release]["results"][command], results.describe_result(command, inputs)))


# The check itself: it has to fail on each kind of break, and pass each kind of addition.


def test_the_next_release_can_be_recorded(released):
    assert python_api.describe(python_api.public_names()).keys() >= released["python"].keys()
    assert command_line.describe(command_line.sample_lines())["bci doctor"]["--json"] == {"json": "true"}


class Keywords(TypedDict, total=False):
    motion: bool


def original(file, model=None, *, view=False, **keywords: Unpack[Keywords]): ...
def with_more(file, model=None, extra=0, *, exact=False, view=False, motion=None): ...
def renamed(path, model=None, *, view=False, motion=None): ...
def reordered(file, view=False, model=None, *, motion=None): ...
def made_keyword_only(file, *, model=None, view=False, motion=None): ...
def made_positional_only(file, /, model=None, *, view=False, motion=None): ...
def with_another_default(file, model=None, *, view=True, motion=None): ...
def with_a_new_requirement(file, model=None, *, exact, view=False, motion=None): ...
def without_an_unpacked_keyword(file, model=None, *, view=False): ...


def test_the_check_passes_new_optional_parameters():
    assert not breaches(python_api.describe_object(original), python_api.describe_object(with_more))


@pytest.mark.parametrize(
    "changed",
    [
        renamed,
        reordered,
        made_keyword_only,
        made_positional_only,
        with_another_default,
        with_a_new_requirement,
        without_an_unpacked_keyword,
    ],
)
def test_the_check_fails_on_a_changed_signature(changed):
    assert breaches(python_api.describe_object(original), python_api.describe_object(changed))


def test_the_check_lets_a_required_parameter_get_a_default_but_not_the_reverse():
    required = python_api.describe_object(lambda session: None)
    optional = python_api.describe_object(lambda session=None: None)
    assert not breaches(required, optional) and breaches(optional, required)


def test_the_check_names_a_lost_export_method_and_design(released, monkeypatch):
    monkeypatch.setattr(bci, "__all__", [name for name in bci.__all__ if name != "to_raw"])
    monkeypatch.delattr(Address, "switch")
    monkeypatch.setitem(EEG_DESIGNS, "mine", replace(EEG_DESIGNS["csp"], order=2))
    monkeypatch.delitem(EEG_DESIGNS, "fbcsp")
    assert python_breaches(released) == [
        "bci > to_raw is gone",
        "drivers.address > Address > members > switch is gone",
        "decoders.designs > EEG_DESIGNS > value > fbcsp is gone",
    ]


def test_the_check_names_a_lost_flag(released, monkeypatch):
    parser = make_parser()
    commands = parser._subparsers._group_actions[0].choices
    del commands["replay"]._option_string_actions["--view"]
    commands["replay"].add_argument("--a-new-flag")
    monkeypatch.setattr(command_line, "make_parser", lambda: parser)
    assert command_line_breaches(released) == ["bci replay some-file > --view > view is gone"]


def test_the_check_names_a_lost_nested_json_key():
    result = {"streams": [{"name": "eeg"}, {"name": "fnirs", "n_missed": 0}], "notes": []}
    changed = copy.deepcopy(result) | {"new": 1}
    assert not breaches(results.keys_of(result), results.keys_of(changed))
    del changed["streams"][1]["n_missed"]
    assert breaches(results.keys_of(result), results.keys_of(changed)) == ["streams > [] > n_missed is gone"]
