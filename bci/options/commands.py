"""The commands, each with its options. The command line and the functions' help are made from this table."""

from dataclasses import replace
from typing import NamedTuple

from bci.options import shared
from bci.options.shared import CLASSES, CORRECTIONS, HEADLESS, INPUTS, MODEL, NETWORK, OUT, SOURCES, SYNC
from bci.presets import PARADIGMS
from decoders.core.option import CHOICE, INTEGER, NUMBER, PATH, SWITCH, SWITCH_OR_CHOICE, TEXT, Option


class Command(NamedTuple):
    """A command of ``bci``. Its function has the same name, and takes each option by its keyword."""

    purpose: str
    options: tuple[Option, ...] = ()


def _switch(keyword: str, help: str) -> Option:
    return Option(keyword, SWITCH, help, default=False)


def _file(help: str, metavar: str = "FILE") -> Option:
    return Option("file", PATH, help, metavar=metavar, positional=True, required=True)


def _files(help: str) -> Option:
    return Option("files", PATH, help, metavar="FILE", positional=True, required=True, several=True)


def _session_file(help: str, *, required: bool) -> Option:
    return Option("session", PATH, help, metavar="SESSION.toml", positional=True, required=required)


def _output(metavar: str, help: str, *, required: bool) -> Option:
    return Option("output", PATH, help, metavar=metavar, flags=("-o", "--output"), required=required)


def _report(help: str) -> Option:
    return Option("report", PATH, help, metavar="F.html")


def _bids(keyword: str, metavar: str, help: str, default_help: str) -> Option:
    group = "BIDS (by default, as in the recording's name)"
    return Option(keyword, TEXT, help, metavar=metavar, default_help=default_help, group=group)


ALPHA = Option("alpha", NUMBER, "the chance of a false detection", metavar="P", default=0.05)
EXPORT_FORMAT = Option(
    "to", CHOICE, "the format", choices=("snirf", "edf", "fif", "bids"), default_help="by the output's ending"
)

_DEMO = (
    replace(HEADLESS, help="show nothing, and run as fast as possible"),
    replace(OUT, help="the folder for the session's files"),
    Option("seed", INTEGER, "which simulated person", metavar="N", default=0),
    Option("skill", NUMBER, "how strongly they respond; 0 is not at all", metavar="X", default=1.0),
    Option("trials", INTEGER, "feedback trials", metavar="N", default_help="10, or 40 if headless"),
)
_INIT = (
    Option("name", TEXT, ", ".join(PARADIGMS), metavar="NAME", positional=True, required=True),
    _output("F.toml", "write it to this new file instead", required=False),
)
_RUN = (
    _session_file("a file from 'bci init'", required=False),
    Option("resume", PATH, "carry on the session in this folder, after a crash or a stop", metavar="FOLDER"),
    shared.PARTICIPANT,
    _switch("fresh", "start without the participant's earlier sessions"),
    Option(
        "calibration_trials",
        INTEGER,
        "calibrate with N trials; with earlier sessions a few do, or 0",
        metavar="N",
        default_help="the file's",
    ),
    shared.BORROW_MODEL,
    *shared.SESSION,
    NETWORK,
)
_MONITOR = (
    SOURCES,
    replace(HEADLESS, help="open no window: listen for 10 s, and grade the channels"),
    shared.DURATION,
    shared.WAIT,
    NETWORK,
    *CORRECTIONS,
)
_TRAIN = (
    _output("MODEL", "the model file to write", required=True),
    _files("recordings of one person"),
    CLASSES,
    *shared.TRAINING,
)
_EVALUATE = (
    _report("write a page with curves, maps and comparisons"),
    _files("recordings of one person"),
    replace(CLASSES, required=True),
    *shared.TRAINING,
)
_WITHOUT_CLASSES = "for recordings without classes of their own, such as other programs'"
_STUDY = (
    Option("folder", PATH, "holds the sessions, at any depth", metavar="FOLDER", positional=True, required=True),
    _report("write one page on all people and days"),
    *(replace(one, group=_WITHOUT_CLASSES) for one in (CLASSES, shared.REST_AFTER, *shared.TRIALS, *INPUTS)),
)
_PATIENTS = ("passive", "always-yes", "falls-asleep", "muscle", "eyes")  # the simulator's, which would load NumPy
_NOTES = (
    Option("arousal", TEXT, "for the history: how awake the patient is", metavar="TEXT"),
    Option("medication", TEXT, "for the history: the patient's medication", metavar="TEXT"),
    Option("crs_r", TEXT, "for the history: the CRS-R's total, or its subscores as in 2-3-2-1-0-2", metavar="SCORE"),
    Option("note", TEXT, "for the history: any other remark", metavar="TEXT"),
)
_ASSESS = (
    _files("recordings of one person; or a session file"),
    CLASSES,
    shared.REST_AFTER,
    *shared.TRIALS,
    Option(
        "prompt_seconds",
        NUMBER,
        "the length of the longer spoken command, or 0 if they were only shown",
        metavar="S",
        default_help="as the recording tells",
    ),
    *INPUTS,
    _report("write a printable report"),
    _switch("days", "each folder's files are a day; test them all together"),
    ALPHA,
    shared.PERMUTATIONS,
    shared.PARTICIPANT,
    *_NOTES,
    Option(
        "simulate",
        SWITCH_OR_CHOICE,
        "use the simulated participant in place of the devices, or an unkind patient",
        default=False,
        choices=_PATIENTS,
    ),
    HEADLESS,
    OUT,
    shared.SEED,
)
_ASK = (
    _session_file("a file from 'bci init bedside'", required=False),
    shared.PARTICIPANT,
    Option("questions", PATH, "the questions: a line of text each, or a table (CSV or .xlsx)", metavar="FILE"),
    Option("override", TEXT, "unlock open questions without the checks; the reason is recorded", metavar="REASON"),
    _switch("fresh", "give the commands again, even if the participant's earlier assessment still holds"),
    *_NOTES,
    Option("simulate", CHOICE, "a simulated patient's answer or kind", choices=("yes", "no", "absent", *_PATIENTS)),
    replace(HEADLESS, help="open no window: ask the listed questions in order"),
    OUT,
    Option("seed", INTEGER, "fixes a simulated patient and the coin", metavar="N"),
    NETWORK,
)
_SEVERAL_PEOPLE = "several people"
_ANALYZE = (  # each analysis adds its own, from bci.analysis.options
    _files("recordings, or folders of a session, a person or a study"),
    _report("write a page with the figures, and the tables beside it"),
    Option("tables", PATH, "write the tables, as CSV, to this folder", metavar="DIR"),
    shared.STREAMS,
    *CORRECTIONS,
    Option(
        "people",
        CHOICE,
        "what counts as a person",
        choices=("files", "folders"),
        default_help="a participant's code, a sub- label, or a folder",
        group=_SEVERAL_PEOPLE,
    ),
    Option(
        "jobs", INTEGER, "so many people at once; -1 is one on each core", metavar="N", default=1, group=_SEVERAL_PEOPLE
    ),
    Option("dask", TEXT, "analyse them on this Dask scheduler's workers", metavar="ADDRESS", group=_SEVERAL_PEOPLE),
    Option("seed", INTEGER, "the seed of the permutations", metavar="N", default=0, group=_SEVERAL_PEOPLE),
)
_REPLAY = (
    _file("a recording"),
    replace(MODEL, help=f"{MODEL.help}; viewing needs none"),
    _switch("view", "open the recording in the console"),
    Option("decisions", PATH, "write every decision to this table", metavar="F.csv"),
    _switch("verify", "compare with the decisions stored in the recording"),
    _switch("exact", "when verifying, count a difference in any bit"),
    shared.DROP,
    *INPUTS,
)
_STREAM = (
    _file("a file, or any source of 'bci record'", "SOURCE"),
    Option("name", TEXT, "the name of the main stream", metavar="NAME", default_help="the device's or the file's"),
    Option(
        "wait_for_reader",
        SWITCH,
        "a file or sim waits for a reader to connect, unless this turns that off",
        default=True,
        flags=("--no-wait",),
    ),
    *CORRECTIONS,
    *shared.RUNNING,
)
_RECORD = (
    _output("F.xdf", "the new recording", required=True),
    shared.PARTICIPANT,
    SOURCES,
    SYNC,
    *shared.RUNNING,
    *CORRECTIONS,
)
_DECODE = (
    replace(MODEL, required=True),
    Option("record", PATH, "also record samples, markers and decisions", metavar="F.xdf"),
    shared.PARTICIPANT,
    shared.BORROW_MODEL,
    Option("publish", TEXT, "send the decisions to this LSL stream instead", metavar="NAME"),
    _switch("latest", "give a slow reader only the newest decision and the final ones"),
    shared.DROP,
    SOURCES,
    SYNC,
    *shared.RUNNING,
    *INPUTS,
)
_ALIGN = (
    _files("recordings; the first one's clock is kept"),
    _output("F.xdf", "merge them into this new recording", required=False),
)
_EXPORT = (
    _file("a recording"),
    _output("PATH", "the new file, or the dataset's folder", required=True),
    EXPORT_FORMAT,
    Option("modulation", NUMBER, "the modulation frequency of frequency-domain fNIRS, for SNIRF", metavar="MHZ"),
    *INPUTS,
    _bids("subject", "LABEL", "the subject, in letters and digits", "the participant, or 01"),
    _bids("session", "LABEL", "the session, in letters and digits", "a participant's day, or none"),
    _bids("task", "LABEL", "the task, in letters and digits", "the session's name"),
    _bids("run", "N", "the number of the run", "the next"),
)
_DEVICES = (Option("impedances", TEXT, "measure an eego's electrodes instead", metavar="SOURCE"), NETWORK)

COMMANDS = {
    "demo": Command("run a whole session with the simulated participant", _DEMO),
    "init": Command("print a commented session file for a paradigm", _INIT),
    "run": Command("run a session with its cues and the operator's console", _RUN),
    "monitor": Command("show live signals and their quality, without recording", _MONITOR),
    "info": Command("describe a recording or a model", (_file("a recording, a model, or 'imagery'"), *CORRECTIONS)),
    "train": Command("fit a decoder to recorded trials", _TRAIN),
    "evaluate": Command("cross-validate a decoder by file, or by blocks of trials in one file", _EVALUATE),
    "study": Command("score all the people and days under a folder", _STUDY),
    "assess": Command("test whether a person's signals follow two commands", _ASSESS),
    "ask": Command("ask yes/no questions at the bedside", _ASK),
    "analyze": Command("analyse recordings of one person or of several", _ANALYZE),
    "replay": Command("run a model over a recording", _REPLAY),
    "stream": Command("publish a device or a recording as LSL streams", _STREAM),
    "record": Command("record sources to an XDF file", _RECORD),
    "decode": Command("decode live sources, and print the decisions as JSON lines", _DECODE),
    "align": Command("put recordings of separate devices on one clock, from the triggers they share", _ALIGN),
    "export": Command("write a recording as SNIRF, EDF or FIF, or add it to a BIDS dataset", _EXPORT),
    "devices": Command("list the devices that can be named, and what is connected", _DEVICES),
    "doctor": Command("check libraries, ports, display and sound, and say how to fix each"),
}
