"""The commands and their options. Each option's ``dest`` is the argument of the command's function."""

import argparse
import re
from typing import Any, NoReturn

from bci._version import __version__
from bci.cli.analyses import add_analyses
from bci.cli.values import Files, factors, number, window
from bci.errors import InputError
from bci.presets import PARADIGMS


class _Parser(argparse.ArgumentParser):
    def __init__(self, **keywords: Any) -> None:
        # Options that are not given are left to the function's defaults. No abbreviations: a later
        # option would break the scripts that relied on one.
        super().__init__(argument_default=argparse.SUPPRESS, allow_abbrev=False, **keywords)
        self._negative_number_matcher = re.compile(r"-[.,]?\d")  # a window such as -1.5:0 is a value, and no option

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See '{self.prog} --help'.")


def _montage(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--montage",
        action="append",
        metavar="FILE",
        help="channel names, pairs, wavelengths and distances that a stream omits",
    )
    command.add_argument("--unit", metavar="V|mV|uV", help="what the EEG's values really are, whatever its sender says")


def _choice(command: argparse.ArgumentParser) -> None:
    command.add_argument("--modality", type=str.lower, choices=("eeg", "fnirs"), help="use this one alone")
    _inputs(command)


def _inputs(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--stream", dest="streams", action="append", metavar="NAME", help="which stream, where several fit"
    )
    _montage(command)


def _trials(command: argparse.ArgumentParser, *, or_session: bool = False, or_prior: bool = False) -> None:
    add = command.add_argument
    add(
        "files",
        nargs="+",
        action=Files,
        metavar="FILE",
        help="recordings of one person" + "; or a session file" * or_session,
    )
    add("--classes", required=not (or_session or or_prior), metavar="MARKER=CLASS,...", help="such as T1=left,T2=right")
    add("--window", type=window, metavar="START:END", help="EEG window in seconds after the marker (0.5:3.5)")
    add("--fnirs-window", type=window, metavar="START:END", help="likewise for fNIRS (4:10)")
    add("--rest-after", type=number, metavar="S", help="add a class 'rest' S seconds after each marker")
    add("--dpf", type=factors, metavar="NM=FACTOR,...", help="path-length factors (those of an adult)")
    _choice(command)


def _method(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("method").add_argument
    add(
        "--decoder",
        metavar="NAME[,NAME]",
        help="auto (the default); for EEG tangent, csp, csp-svm, band-power or fbcsp; "
        "for fNIRS haemoglobin, hbt-area or hb-csp",
    )
    add("--fusion", metavar="stacking|concatenation", help="how EEG and fNIRS are combined (stacking)")
    add("--reject", metavar="none|channels|trials", help="leave out noisy channels (the default), or trials as well")
    add("--reference", metavar="HOW", help="average, mastoids, laplacian, bipolar, channels, or pairs such as FC3-CP3")
    add("--channels", metavar="NAME,...", help="decode these EEG channels only; 'motor' is 35 over the motor areas")
    add("--eog", metavar="NAME,...", help="regress these out of the EEG; 'auto' is those of the type EOG")
    add("--bands", metavar="LOW:HIGH,...", help="EEG bands in Hz (the decoder's own)")
    add("--scalp", metavar="nearest|glm|tcca|none", help="how short fNIRS pairs are regressed out")
    add("--aux", metavar="NAME,...", help="auxiliary signals for --scalp tcca, such as a breathing belt")
    add("--motion", action="store_true", help="correct jolts of the fNIRS cap")
    add("--frequency-domain", action="store_true", help="reconstruct haemoglobin from amplitude and phase")
    add("--modulation", type=number, metavar="MHZ", help="of the light, for --frequency-domain (140.625)")
    add = command.add_argument_group("less calibration").add_argument
    add("--population", action="store_true", help="one model over many people; a person is a folder")
    add("--prior", metavar="MODEL", help="start from this model: a population's, or another day's")
    add("--unlabelled", action="store_true", help="only centre the prior on the signal, and use none of its labels")
    add("--adapt", metavar="none|centre|labels", help="follow drift (auto does), and also learn from each cued trial")
    add("--stop-at", type=number, metavar="P", help="decide a trial as soon as a class is this probable")


def _network(command: argparse.ArgumentParser) -> None:
    command.add_argument("--network", action="store_true", help="let LSL look beyond this machine")


def _sources(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--source",
        dest="sources",
        required=True,
        nargs="+",
        action="extend",
        metavar="SPEC",
        help="a device (see 'bci devices'), lsl:NAME, file:PATH or sim",
    )


def _live(command: argparse.ArgumentParser) -> None:
    _sources(command)
    command.add_argument("--sync", metavar="OUTPUT", help="send pulses for aligning devices, such as mmbt-s:COM3")
    _running(command)


def _running(command: argparse.ArgumentParser, *, speed: bool = True) -> None:
    add = command.add_argument
    add("--duration", type=number, metavar="S", help="stop after S seconds (until Ctrl-C)")
    if speed:
        add("--speed", type=number, metavar="X", help="play files and sim X times as fast")
    add("--wait", type=number, metavar="S", help="how long to look for an LSL stream (15)")
    _network(command)


def _session(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--simulate", action="store_true", help="use the simulated participant for the devices")
    add("--headless", action="store_true", help="no windows; with --simulate, as fast as possible")
    add("--out", metavar="DIR", help="where the session's folder is made (sessions)")
    add("--seed", type=int, metavar="N", help="of the order and the jitter (the file's, or a new one)")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="bci", description="A real-time EEG + fNIRS brain-computer interface. Start with 'bci demo'.")
    parser.add_argument("--version", action="version", version=f"hybrid-bci {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.")
        added.add_argument("--json", action="store_true", help="print the result as one JSON object")
        return added

    demo = command("demo", "run a whole session with the simulated participant")
    demo.add_argument("--headless", action="store_true", help="show nothing, and run as fast as possible")
    demo.add_argument("--out", metavar="DIR", help="folder for the session's files (sessions)")
    demo.add_argument("--seed", type=int, metavar="N", help="which simulated person (0)")
    demo.add_argument("--skill", type=number, metavar="X", help="how strongly they respond; 0 is not at all (1)")
    demo.add_argument("--trials", type=int, metavar="N", help="feedback trials (10, or 40 if headless)")

    init = command("init", "print a commented session file for a paradigm")
    init.add_argument("name", metavar="NAME", help=", ".join(PARADIGMS))
    init.add_argument("-o", "--output", metavar="F.toml", help="write it to this new file instead")

    run = command("run", "run a session with its cues and the operator's console")
    run.add_argument("session", metavar="SESSION.toml", help="a file from 'bci init'")
    _session(run)
    _network(run)

    monitor = command("monitor", "show live signals and their quality, without recording")
    _sources(monitor)
    monitor.add_argument("--headless", action="store_true", help="no window: listen for 10 s, and grade the channels")
    _running(monitor, speed=False)
    _montage(monitor)

    info = command("info", "describe a recording")
    info.add_argument("file", metavar="FILE")
    _montage(info)

    train = command("train", "fit a decoder to recorded trials")
    train.add_argument("-o", "--output", required=True, metavar="MODEL", help="the model file to write")
    train.set_defaults(classes=None)
    _trials(train, or_prior=True)
    _method(train)

    evaluate = command("evaluate", "cross-validate a decoder by file, or by blocks of trials in one file")
    evaluate.add_argument("--report", metavar="F.html", help="write a page with curves, maps and comparisons")
    _trials(evaluate)
    _method(evaluate)

    assess = command("assess", "test whether a person's signals follow two commands")
    _trials(assess, or_session=True)
    assess.add_argument("--report", metavar="F.html", help="write a printable report")
    assess.add_argument("--days", action="store_true", help="each folder's files are a day; test them all together")
    assess.add_argument("--alpha", type=number, metavar="P", help="the chance of a false detection (0.05)")
    assess.add_argument("--permutations", type=int, metavar="N", help="other orders to compare with (1000)")
    _session(assess)

    ask = command("ask", "ask yes/no questions at the bedside")
    ask.add_argument("session", nargs="?", metavar="SESSION.toml", help="a file from 'bci init bedside'")
    ask.add_argument("--questions", metavar="FILE", help="a line of text each, or a CSV table")
    ask.add_argument("--override", metavar="REASON", help="unlock open questions without the checks; it is recorded")
    ask.add_argument("--simulate", type=str.lower, choices=("yes", "no", "absent"), help="a simulated patient's answer")
    ask.add_argument("--headless", action="store_true", help="no window: ask the listed questions in order")
    ask.add_argument("--out", metavar="DIR", help="where the session's folder is made (sessions)")
    ask.add_argument("--seed", type=int, metavar="N", help="with --simulate, fixes the patient and the coin")
    _network(ask)

    add_analyses(command("analyze", "analyse recordings of one person or of several"), _inputs)

    replay = command("replay", "run a model over a recording")
    replay.add_argument("file", metavar="FILE")
    replay.add_argument("--model", help="a file from 'bci train'; --view can do without")
    replay.add_argument("--view", action="store_true", help="open the recording in the console")
    replay.add_argument("--decisions", metavar="F.csv", help="write every decision to this table")
    replay.add_argument("--verify", action="store_true", help="compare with the decisions stored in the recording")
    replay.add_argument("--exact", action="store_true", help="with --verify, count a difference in any bit")
    _choice(replay)

    stream = command("stream", "publish a device or a recording as LSL streams")
    stream.add_argument("file", metavar="SOURCE", help="a file, or any source of 'bci record'")
    stream.add_argument("--name", help="of the main stream (the device's or the file's)")
    stream.add_argument(
        "--no-wait", dest="wait_for_reader", action="store_false", help="start before a reader has connected"
    )
    _montage(stream)
    _running(stream)

    record = command("record", "record sources to an XDF file")
    record.add_argument("-o", "--output", required=True, metavar="F.xdf", help="the new recording")
    _live(record)
    _montage(record)

    decode = command("decode", "decode live sources, and print the decisions as JSON lines")
    decode.add_argument("--model", required=True, help="a file from 'bci train'")
    decode.add_argument("--record", metavar="F.xdf", help="also record samples, markers and decisions")
    decode.add_argument("--publish", metavar="NAME", help="send the decisions to this LSL stream instead")
    _live(decode)
    _choice(decode)

    align = command("align", "put recordings of separate devices on one clock, from the triggers they share")
    align.add_argument("files", nargs="+", action=Files, metavar="FILE", help="the first one's clock is kept")
    align.add_argument("-o", "--output", metavar="F.xdf", help="merge them into this new recording")

    export = command("export", "write a recording as SNIRF, EDF or FIF, or add it to a BIDS dataset")
    export.add_argument("file", metavar="FILE")
    export.add_argument("-o", "--output", required=True, metavar="PATH", help="the new file, or the dataset's folder")
    export.add_argument("--to", type=str.lower, choices=("snirf", "edf", "fif", "bids"), help="(by the ending of PATH)")
    export.add_argument("--modulation", type=number, metavar="MHZ", help="of frequency-domain light, for SNIRF")
    _choice(export)
    add = export.add_argument_group("BIDS", "By default, as in the recording's name.").add_argument
    add("--subject", metavar="LABEL", help="letters and digits (01)")
    add("--session", metavar="LABEL", help="likewise (none)")
    add("--task", metavar="LABEL", help="likewise (the session's name)")
    add("--run", metavar="N", help="(the next)")

    devices = command("devices", "list the devices that can be named, and what is connected")
    devices.add_argument("--impedances", metavar="SOURCE", help="measure an eego's electrodes instead")
    _network(devices)

    command("doctor", "check libraries, ports, display and sound, and say how to fix each")
    return parser
