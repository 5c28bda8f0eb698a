"""Each option's one definition yields its flag, its session-file key, its keyword and its help."""

import inspect
import json
import subprocess
import sys
import tomllib

import pytest
import tomli_w

import bci
from bci.analysis.options import ANALYSES
from bci.analysis.options import OPTIONS as ANALYSIS_OPTIONS
from bci.assessment import recordings
from bci.cli.parser import make_parser
from bci.config.loader import read_settings
from bci.config.study import Study
from bci.options.commands import COMMANDS
from bci.options.shared import SESSION_OPTIONS
from bci.training.method import make_settings
from decoders import EegClassifier, FnirsClassifier
from decoders.core.option import SWITCH
from decoders.core.settings import DEFAULT_MODULATION_MHZ, OPTIONS, Settings
from decoders.model_file import load_model
from tests.support.builders import ROOT, planted, write_xdf
from tests.support.cueing import brisk

# For each option of a decoder: a command line, and the same as keywords. A session file takes the keywords' values.
DECODER_EXAMPLES = {
    "decoder": ("--decoder CSP,hemoglobin", {"decoder": ["csp", "haemoglobin"]}),
    "fusion": ("--fusion Concatenation", {"fusion": "concatenation"}),
    "reject": ("--reject Trials", {"reject": "trials"}),
    "adapt": ("--adapt center", {"adapt": "centre"}),
    "stop_at": ("--stop-at 0,9", {"stop_at": 0.9}),
    "population": ("--population", {"population": True}),
    "window": ("--window 1:3", {"window": [1, 3]}),
    "reference": ("--reference car", {"reference": "average"}),
    "channels": ("--channels c3,C4.", {"channels": ["C3", "C4"]}),
    "eog": ("--eog Fp1;Fp2", {"eog": ["Fp1", "Fp2"]}),
    "bands": ("--bands 8-12,16:24", {"bands": [[8, 12], [16, 24]]}),
    "fnirs_window": ("--fnirs-window 3:9", {"fnirs_window": [3, 9]}),
    "scalp": ("--scalp GLM", {"scalp": "glm"}),
    "aux": ("--aux belt --scalp tcca", {"aux": ["belt"], "scalp": "tcca"}),
    "motion": ("--motion", {"motion": True}),
    "amplitude_only": ("--amplitude-only", {"amplitude_only": True}),
    "modulation": ("--modulation 110 --frequency-domain", {"modulation": 110, "frequency_domain": True}),
    "dpf": ("--dpf 690=6.2,830=5.5", {"dpf": {"690": 6.2, "830": 5.5}}),
    "frequency_domain": ("--frequency-domain", {"frequency_domain": True}),
}
# For each other option that a session file has: a command line, and the value as a keyword and as a key.
OTHER_EXAMPLES = {
    "sources": ("record -o a.xdf --source eego --source sim", ["eego", "sim"]),
    "sync": ("record -o a.xdf --source sim --sync mmbt-s:COM3", "mmbt-s:COM3"),
    "wait": ("record -o a.xdf --source sim --wait 2,5", 2.5),
    "network": ("devices --network", True),
    "montage": ("info a.xdf --montage a.csv --montage b.csv", ["a.csv", "b.csv"]),
    "unit": ("info a.xdf --unit mV", "mV"),
    "classes": ("train a.xdf -o m --classes a=x,b=y", "a=x,b=y"),
    "rest_after": ("train a.xdf -o m --rest-after 8", 8),
    "modality": ("train a.xdf -o m --modality EEG", "eeg"),
    "streams": ("train a.xdf -o m --stream a --stream b", ["a", "b"]),
    "prior": ("train a.xdf -o m --prior p.model", "p.model"),
    "model": ("replay a.xdf --model m.model", "m.model"),
}


def parsed(line):
    return vars(make_parser().parse_args(line.split()))


def session_with(**keys):
    """The motor-imagery session, with keys such as ``decoder.name`` set."""
    session = tomllib.loads(bci.init("motor-imagery")["text"])
    for path, value in keys.items():
        table, key = path.split(".")
        session[table][key] = value
    return session


def test_every_option_has_an_example():
    assert DECODER_EXAMPLES.keys() == OPTIONS.keys()
    assert OTHER_EXAMPLES.keys() == {definition.keyword for definition in SESSION_OPTIONS} - OPTIONS.keys()


@pytest.mark.slow
@pytest.mark.parametrize("keyword", DECODER_EXAMPLES)
def test_flag_keyword_and_key_choose_the_same_settings(keyword, tmp_path):
    flags, keywords = DECODER_EXAMPLES[keyword]
    expected = make_settings(**keywords)
    if keyword in ("window", "fnirs_window"):
        expected = make_settings(**{keyword: tuple(keywords[keyword])})
    assert expected != Settings()

    for command in ("train -o m", "evaluate"):
        given = parsed(f"{command} a.xdf --classes a,b {flags}")
        assert make_settings(**{name: given[name] for name in keywords}) == expected

    if OPTIONS[keyword].session_key:
        study = Study(session_with(**{OPTIONS[name].session_key: value for name, value in keywords.items()}))
        assert study.decoding == expected
        assert Study(tomllib.loads(study.as_toml())).decoding == expected
        json.dumps(study.as_data())  # as the recording holds them


@pytest.mark.parametrize("definition", SESSION_OPTIONS, ids=lambda definition: definition.keyword)
def test_the_other_flags_and_keys_take_the_same_values(definition):
    table, key = definition.session_key.split(".")
    unset = getattr(read_settings(brisk() | {table: {}}, []), table)
    assert getattr(unset, key) in (None, (), {}, definition.default)
    if definition.keyword not in OTHER_EXAMPLES:
        return
    line, value = OTHER_EXAMPLES[definition.keyword]
    assert parsed(line)[definition.keyword] == value
    settings = read_settings(session_with(**{definition.session_key: value}), [])
    expected = {"a": "x", "b": "y"} if key == "classes" else value
    assert json.loads(json.dumps(getattr(getattr(settings, table), key))) == expected


@pytest.mark.parametrize("name", COMMANDS)
def test_a_function_shows_each_option_with_its_default_and_its_help(name):
    function = getattr(bci, name)
    parameters = inspect.signature(function).parameters
    assert all(parameter.kind is not parameter.VAR_KEYWORD for parameter in parameters.values())
    docstring = " ".join(function.__doc__.split())
    for definition in COMMANDS[name].options:
        assert parameters[definition.keyword].default in (inspect.Parameter.empty, None, definition.default)
        assert definition.description in docstring
    extras = parameters.keys() - {definition.keyword for definition in COMMANDS[name].options}
    assert extras <= {"progress", "stop", "on_decision", "analysis", *(ANALYSIS_OPTIONS if name == "analyze" else ())}


def test_the_defaults_that_the_signature_shows_are_the_real_ones():
    parameters = inspect.signature(bci.train).parameters
    assert make_settings(**{keyword: parameters[keyword].default for keyword in OPTIONS}) == Settings()


@pytest.mark.parametrize("command", [*COMMANDS, *(f"analyze {name}" for name in ANALYSES)])
def test_a_commands_help_has_each_flag(command, capsys):
    name, _, analysis = command.partition(" ")
    with pytest.raises(SystemExit):
        parsed(f"{command} --help")
    words = capsys.readouterr().out.split()
    definitions = [] if command == "analyze" else list(COMMANDS[name].options)
    if analysis:
        definitions += ANALYSES[analysis].definitions
    assert all(definition.flag in words for definition in definitions if not definition.positional)
    assert all(definition.metavar or definition.choices or definition.type is SWITCH for definition in definitions)


@pytest.mark.parametrize(("kind", "signal"), [(EegClassifier, "eeg"), (FnirsClassifier, "fnirs")])
def test_a_classifier_has_the_options_of_its_signal(kind, signal):
    parameters = kind(100.0).get_params()
    for keyword, definition in OPTIONS.items():
        if definition.on_epochs and definition.signal in ("", signal):
            assert parameters[keyword] == definition.default
            assert definition.help in " ".join(kind.__init__.__doc__.split())
        else:
            assert keyword not in parameters or keyword in ("decoder", "window")


@pytest.mark.parametrize("function", [bci.train, bci.evaluate])
def test_an_unknown_keyword_is_a_type_error(function, tmp_path):
    arguments = ["a.xdf", "a,b", tmp_path / "m"] if function is bci.train else ["a.xdf", "a,b"]
    with pytest.raises(TypeError, match="unexpected keyword argument 'referense'"):
        function(*arguments, referense="average")


def test_a_keyword_takes_the_command_lines_text(tmp_path):
    file = write_xdf(tmp_path / "a.xdf", planted(12))
    as_text = bci.train(file, "a,b", tmp_path / "text", decoder="CSP", window="1:3", modality="EEG", stop_at="0,9")
    as_values = bci.train(file, "a,b", tmp_path / "values", decoder="csp", window=(1, 3), modality="eeg", stop_at=0.9)
    assert as_text["held_out"] == as_values["held_out"]
    assert load_model(tmp_path / "text").branches[0].span == load_model(tmp_path / "values").branches[0].span
    with pytest.raises(bci.InputError, match="`modality` must be eeg or fnirs, got 'meg'"):
        bci.train(file, "a,b", tmp_path / "m", modality="meg")


def test_settings_tell_which_options_of_a_signal_are_changed():
    settings = make_settings((1, 3), decoder="csp", frequency_domain=True, fusion="concatenation")
    assert settings.changed_options("eeg") == {"window": (1, 3), "decoder": "csp"}
    assert settings.changed_options("fnirs") == {"frequency_domain": True, "modulation": DEFAULT_MODULATION_MHZ}
    assert settings.changed_options("") == {"fusion": "concatenation"}


@pytest.mark.slow
def test_a_session_files_dpf_reaches_training_the_assessment_and_the_saved_settings(tmp_path, monkeypatch):
    assessed_with = []

    def spy(*arguments, **method):
        assessed_with.append(make_settings(*arguments, **method))
        return assessed_with[-1]

    monkeypatch.setattr(recordings, "make_settings", spy)
    monkeypatch.setattr("bci.api.assess.LEAST_TO_TEST", 1)
    session = tomllib.loads(bci.init("motor-imagery")["text"])
    session["loops"] = [session["loops"][0] | {"trials": 10}]
    session["decoder"] |= {"modality": "fnirs", "dpf": "760=4.5"}
    (tmp_path / "s.toml").write_text(tomli_w.dumps(session), "utf-8")
    result = bci.assess(tmp_path / "s.toml", simulate=True, headless=True, out=tmp_path, seed=0, permutations=100)

    assert assessed_with[0].path_length_factors == {760: 4.5}
    assert '"path_length_factors": {"760.0": 4.5}' in json.dumps(load_model(tmp_path / result["model"]).training)
    (saved,) = (tmp_path / result["folder"]).glob("*.toml")
    assert Study(saved).decoding.path_length_factors == {760: 4.5}


NEW_OPTION = """
import inspect, pathlib, sys, tomllib, types

source = pathlib.Path("decoders/core/settings.py").read_text("utf-8")
field = 'notch: float | None = _option("notch", NUMBER, "mains frequency", metavar="HZ", signal="eeg", on_epochs=True)'
module = sys.modules["decoders.core.settings"] = types.ModuleType("decoders.core.settings")
exec(source.replace("    csp_shrinkage:", f"    {field}\\n    csp_shrinkage:"), module.__dict__)

import bci, bci.cli, decoders
from bci.config.study import Study

session = tomllib.loads(bci.init("motor-imagery")["text"])
session["decoder"]["notch"] = 50
print(bci.cli.make_parser().parse_args("train a -o m --notch 50".split()).notch, Study(session).decoding.notch)
print("notch" in inspect.signature(bci.evaluate).parameters, "mains frequency" in bci.train.__doc__)
print("notch" in decoders.EegClassifier(100).get_params(), "notch" in decoders.FnirsClassifier(5).get_params())
"""


@pytest.mark.slow
def test_one_new_field_is_a_whole_new_option():
    printed = subprocess.check_output([sys.executable, "-c", NEW_OPTION], text=True, cwd=ROOT)
    assert printed.splitlines() == ["50.0 50.0", "True True", "True False"]
