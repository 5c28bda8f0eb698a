import tomllib

import numpy as np
import pytest

import bci
import paradigms
from bci.config.schema import SessionSettings
from bci.config.study import Study
from bci.presets import PARADIGMS
from paradigms import Arrow, Loop, Routine, Video
from paradigms.yes_no.questions import AskSettings, YesNo
from tests.support.builders import ROOT
from tests.support.cueing import write_video

CLEAN = bci.init("motor-imagery")["text"]


def study(folder, text, encoding="utf-8"):
    (folder / "s.toml").write_bytes(text.encode(encoding))
    return Study(folder / "s.toml", 5)


def meaning(study):
    return study.trials, study.cues, study.decoding


MISTAKES = [
    ("max_repeats = 3", "max_repeat = 3", "loops[1]: there is no key 'max_repeat'. Did you mean 'max_repeats'?"),
    ("seconds = 2", "duration = 2", "routines.fixation: there is no key 'duration'. Did you mean 'seconds'?"),
    ("[decoder]", "[decodr]", "there is no key 'decodr'. Did you mean 'decoder'?"),
    (
        'type = "arrow"',
        'type = "arow"',
        "routines.imagery.components[1]: there is no type 'arow'. Did you mean 'arrow'?",
    ),
    ('type = "arrow"', 'tpye = "arrow"', "there is no key 'tpye'. Did you mean 'type'?"),
    ('style = "bar"', 'style = "curser"', "components[3].style: there is no value 'curser'. Did you mean 'cursor'?"),
    (
        '"left", "right"] }',
        '"left", "rihgt"] }',
        "components[1].direction: there is no value 'rihgt'. Did you mean 'right'",
    ),
    ('"{hand}"  ', '"{hnd}"  ', "routines.imagery.marker: there is no condition 'hnd'. Did you mean 'hand'?"),
    (
        '"imagery", "rest"]',
        '"imagry", "rest"]',
        "loops[1].routines: there is no routine 'imagry'. Did you mean 'imagery'?",
    ),
    ('classes = ["left"', 'classes = ["lefft"', "decoder.classes: there is no marker 'lefft'. Did you mean 'left'?"),
    ("y = 0.22", 'colour = "gren"', "colour: there is no colour 'gren'. Did you mean 'green'?"),
    ('# photodiode = "bottom-left"', 'photodiode = "botom-left"', "screen.photodiode: there is no value"),
    ('# lsl = "cues"', "codes = { lft = 1 }", "markers.codes: there is no marker 'lft'. Did you mean 'left'?"),
    ('# lsl = "cues"', "codes = { left = 256 }", "markers.codes.left: it should be less than or equal to 255"),
    ("trials = 40", "trials = true", "loops[1].trials: a number is needed, got true"),
    ("trials = 40", "trials = 40.5", "loops[1].trials: a whole number is needed"),
    ("trials = 40", 'trials = "1,000"', "loops[1].trials: a whole number is needed"),
    ("trials = 40", "trials = 8", "has 4 trials before the feedback, and training needs 5"),
    ("trials = 40", "trials = 9000\nblocks = 1000", "loops[1].trials: a loop has at most 10000"),
    ("trials = 40", "trials = 40\nTrials = 20", "'trials' is given twice"),
    ("seconds = 2", "seconds = 2,5", "Write decimals with a point"),
    ("seconds = 2", "seconds = nan", "routines.fixation.seconds: it must lie from 0"),
    ("seconds = 2", "", "routines.fixation.seconds: this key is missing, and no response ends the routine"),
    ("[8, 10]", "[10, 8]", "routines.rest.seconds: it must lie from 0 to 86400 s, the lower first"),
    ("[0.5, 3.5]", "[0,5, 3,5]", "decoder.window: [start, end] in seconds is needed"),
    ("feedback = true", "feedback = True", "Write true or false"),
    ("y = 0.22", "start = 10", "components[2].start: the routine may be over after 10 s"),
    ('marker = "rest"', 'marker = "pause"', "the marker 'pause' is one that the cue runner sends itself"),
    ('classes = ["left", "right"]', "", "decoder.classes: this key is missing, and a loop has feedback"),
    ('{ type = "fixation" }', '{ type = "image", file = "s.tml" }', "Did you mean 's.toml'?"),
    ('{ type = "fixation" }', r'{ type = "image", file = "pics\new.png" }', "holds an escape"),
    ('{ type = "fixation" }', r'{ type = "image", file = "C:\pics.png" }', "Write a path with /"),
    ('{ type = "fixation" }', '{ type = "keys", keys = "spcae" }', "there is no key 'spcae'. Did you mean 'space'?"),
    ('{ type = "fixation" }', '{ type = "keys", correct = "a" }', "there is no possible answer 'a'"),
    ("fnirs_window = [4, 10]", "rest_after = 19", "decoder.rest_after: its window ends 22.5 s after a cue"),
    ("fnirs_window = [4, 10]", "stop_at = 2", "decoder.stop_at is a probability"),
    ("fnirs_window = [4, 10]", 'aux = "belt"', 'decoder.aux names signals for decoder.scalp = "tcca"'),
    ("fnirs_window = [4, 10]", "modulation = 110", "decoder.modulation is the light's, for decoder.frequency_domain"),
    ("fnirs_window = [4, 10]", 'prior = "none.model"', "decoder.prior: there is no file"),
    ("fnirs_window = [4, 10]", 'dpf = "6"', "decoder.dpf: '6' is not NM=FACTOR"),
    ("fnirs_window = [4, 10]", "dpf = 6", "decoder.dpf: factors by wavelength are needed"),
    ("fnirs_window = [4, 10]", "dpf = { 690.5 = 6 }", "quotes round a wavelength that has decimals"),
    ("fnirs_window = [4, 10]", "dpf = { 690 = true }", "decoder.dpf: factors by wavelength are needed"),
    ("fnirs_window = [4, 10]", "dpf = { 690 = 60 }", "decoder: A path-length factor must be from 0.01 to 20"),
    ("format = 1", "format = 2", "is in format 2; this release reads format 1. Upgrade"),
    ("format = 1", "x = " + "[" * 5000, "nested too deeply"),
    ("format = 1", "#" * 2**20, "is over 1 MB"),
]


@pytest.mark.slow
@pytest.mark.parametrize(("old", "new", "message"), MISTAKES, ids=range(len(MISTAKES)))
def test_a_mistake_is_named_before_anything_is_made(old, new, message, tmp_path, cli):
    assert old in CLEAN
    (tmp_path / "s.toml").write_text(CLEAN.replace(old, new, 1))
    refused = cli("run", tmp_path / "s.toml", "--simulate", "--headless", "--out", tmp_path / "out")
    assert refused.code == 2 and message in refused.err and not (tmp_path / "out").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_other_encodings_keep_the_users_text(encoding, tmp_path):
    read = study(tmp_path, CLEAN.replace("Rest", "Détente… 5 µs²").replace("\n", "\r\n"), encoding)
    assert read.trials[1].steps[2].components[0].text == "Détente… 5 µs²"


@pytest.mark.parametrize("word", ["休息".encode("gbk"), "Отдых".encode("cp1251"), "Dé".encode() + b"\xeb"])
def test_text_in_an_unknown_encoding_is_never_shown_garbled(word, tmp_path):
    (tmp_path / "s.toml").write_bytes(CLEAN.encode().replace(b"Rest", word))
    with pytest.raises(bci.InputError, match="unknown encoding"):
        bci.run(tmp_path / "s.toml", simulate=True, headless=True, out=tmp_path)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("max_repeats", "Max-Repeats"),
        ("[routines.rest]", "[routines.Rest]"),
        ('"arrow"', '"Arrow"'),
        ("{hand}", "{Hand}"),
        ("[0.5, 3.5]", '["0,5", "3,5"]'),
        ("[0.5, 3.5]", '"0.5:3.5"'),
        ('classes = ["left", "right"]', 'classes = "left,right"'),
        ('before = ["feedback"]', 'before = "feedback"'),
        ('"Rest"', "“Rest”"),
        (" = ", "\u00a0= "),
    ],
)
def test_other_spellings_mean_the_same(old, new, tmp_path):
    def plain(study):
        steps = [(step.seconds, step.marker, step.components) for trial in study.trials for step in trial.steps]
        return steps, study.cues, study.decoding

    assert old in CLEAN and plain(study(tmp_path, CLEAN.replace(old, new))) == plain(study(tmp_path, CLEAN))


def from_table(folder, content, encoding="utf-8"):
    (folder / "c.csv").write_bytes(content.encode(encoding))
    routine = Routine(seconds="{length}", components=[paradigms.Text(text="{word}")])
    loop = Loop(name="a", routines="one", conditions="C.csv", order="listed")
    trials = Study({"folder": str(folder), "routines": {"one": routine}, "loops": [loop]}).trials
    return [(trial.steps[0].seconds, trial.steps[0].components[0].text) for trial in trials]


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        ('word,length\n"é, {length}",1.5\n#2,2\n', "utf-8"),
        ("Word ; LENGTH;\r\n\r\né, {length};1,5;\r\n#2;2;\r\n;;\r\n", "cp1252"),
        ("sep=\t\nlength\tword\n1.5\té, {length}\n2\t#2", "utf-16"),
    ],
)
def test_conditions_come_from_a_table_however_it_is_saved(content, encoding, tmp_path):
    assert from_table(tmp_path, content, encoding) == [(1.5, "é, {length}"), (2, "#2")]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("word,length\na,1,5", "line 2 has 3 cells"),
        ("word,word\na,b", "each column once"),
        ("word,length", "one more"),
        ("```", "one more"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(content, message, tmp_path):
    with pytest.raises(bci.InputError, match=message):
        from_table(tmp_path, content)


def test_the_users_clips_are_found_beside_their_table(tmp_path):
    (tmp_path / "clips").mkdir()
    rows = [f"{write_video(tmp_path / 'clips' / f'{n}.mp4', [0]).name};person {n};line {n}" for n in range(4)]
    (tmp_path / "clips" / "all.csv").write_text("\n".join(["File;Speaker;Words", *rows]))
    text = bci.init("spatial-attention")["text"].replace('# clips = "clips.csv"', r"clips = 'clips\all.csv'")
    trial = next(trial for trial in study(tmp_path, text).trials if trial.values.get("maskers"))
    videos, (face, words) = trial.steps[2].components, trial.steps[3].components
    assert all(isinstance(video, Video) and video.volume for video in videos) and len({v.file for v in videos}) == 3
    assert face.correct == videos[0].file == str(tmp_path / "clips" / f"{words.correct[-1]}.mp4")


@pytest.mark.parametrize("name", PARADIGMS)
def test_the_saved_settings_run_the_same_session(name, tmp_path):
    first = Study(bci.init(name, tmp_path / "s.toml")["settings"])
    (tmp_path / "again").mkdir()
    (tmp_path / "again" / "settings.toml").write_text(first.as_toml(), "utf-8")
    assert meaning(Study(tmp_path / "again" / "settings.toml")) == meaning(first)


@pytest.mark.parametrize("seed", range(4))
def test_a_condition_is_checked_even_if_this_seed_leaves_it_out(seed):
    routines = {"one": Routine(seconds=1, components=Arrow(direction="{way}"))}
    loop = Loop(name="a", routines="one", conditions={"way": ["left", "right", "upp"]}, trials=1)
    with pytest.raises(bci.InputError, match="Did you mean 'up'"):
        Study({"routines": routines, "loops": [loop]}, seed)


def test_python_objects_are_checked_like_the_file():
    with pytest.raises(ValueError, match="Did you mean 'direction'"):
        Arrow(directon="left")
    tables = tomllib.loads(CLEAN)
    objects = tables | {
        "routines": {name: Routine(**routine) for name, routine in tables["routines"].items()},
        "loops": [Loop(**loop) for loop in tables["loops"]],
    }
    assert meaning(Study(objects, 3)) == meaning(Study(tables, 3))


def places(value):
    """Each table or list within ``value``, with each of its keys or indices."""
    if not isinstance(value, dict | list):
        return
    items = value.items() if isinstance(value, dict) else enumerate(value)
    for key, item in items:
        yield value, key
        yield from places(item)


@pytest.mark.slow
def test_any_value_in_any_place_gives_a_session_or_a_clear_error():
    odd = [
        None,
        True,
        -1,
        0,
        1e30,
        10**40,
        "",
        "x",
        "{hand}",
        "{trial}",
        "\0",
        [],
        [[]],
        ["{x}"],
        [1, 2],
        {},
        {"a": {}},
    ]
    rng = np.random.default_rng(0)
    n_refused = 0
    texts = [bci.init(name)["text"].replace("trials = ", "trials = 10 #") for name in PARADIGMS]
    for _ in range(400):
        data = tomllib.loads(texts[rng.integers(len(texts))])
        spots = list(places(data))
        holder, key = spots[rng.integers(len(spots))]
        holder[key] = odd[rng.integers(len(odd))]
        try:
            Study(data, 0).as_toml()
        except bci.InputError:
            n_refused += 1
    assert 200 < n_refused < 400


def test_the_manual_names_every_key():
    manual = (ROOT / "docs" / "session-files.md").read_text("utf-8")
    manual += (ROOT / "docs" / "questions.md").read_text("utf-8")
    tables = [SessionSettings, AskSettings, YesNo, *(getattr(paradigms, name) for name in paradigms.__all__)]
    tables += [
        field.annotation for field in SessionSettings.model_fields.values() if hasattr(field.annotation, "model_fields")
    ]
    keys = {key for table in tables for key in table.model_fields} | {name.lower() for name in paradigms.__all__}
    assert not [key for key in keys - {"loop", "routine"} if f"`{key}`" not in manual and f"[{key}" not in manual]
