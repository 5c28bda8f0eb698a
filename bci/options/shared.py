"""The options that several commands share, or that a session file has too.

Those that choose a decoder's method are defined with its settings, in ``decoders.core.settings``.
"""

from decoders.core.option import CHOICE, INTEGER, NUMBER, PATH, SWITCH, TEXT, Option
from decoders.core.settings import LESS_CALIBRATION
from decoders.core.settings import OPTIONS as DECODER_OPTIONS

# Which streams are read, and what their channels are.
MODALITY = Option(
    "modality", CHOICE, "use this kind of signal alone", choices=("eeg", "fnirs"), session_key="decoder.modality"
)
STREAMS = Option(
    "streams",
    TEXT,
    "which stream, where several fit",
    metavar="NAME",
    default=(),
    session_key="decoder.streams",
    flags=("--stream",),
    repeated=True,
)
MONTAGE = Option(
    "montage",
    PATH,
    "channel names, pairs, wavelengths and distances that a stream omits",
    metavar="FILE",
    default=(),
    session_key="signals.montage",
    repeated=True,
)
UNIT = Option(
    "unit",
    TEXT,
    "the real unit of the EEG's values, whatever its sender says",
    metavar="V|mV|uV|nV",
    session_key="signals.unit",
)
CORRECTIONS = (MONTAGE, UNIT)
INPUTS = (MODALITY, STREAMS, *CORRECTIONS)
DROP = Option(
    "drop",
    TEXT,
    "decode without these electrodes or fNIRS pairs, such as C3,S1_D1",
    metavar="NAMES",
    default=(),
    repeated=True,
)

# How recordings are cut into trials.
CLASSES = Option(
    "classes",
    TEXT,
    "the markers that start a trial, and their classes, such as T1=left,T2=right",
    metavar="MARKER=CLASS,...",
    session_key="decoder.classes",
)
REST_AFTER = Option(
    "rest_after",
    NUMBER,
    "add a class 'rest' S seconds after each marker",
    metavar="S",
    session_key="decoder.rest_after",
)
TRIALS = tuple(definition for definition in DECODER_OPTIONS.values() if not definition.group)  # the windows, and dpf

# How a decoder is trained.
METHOD = tuple(definition for definition in DECODER_OPTIONS.values() if definition.group)
PRIOR = Option(
    "prior",
    PATH,
    "start from this model: a population's, another day's, or 'imagery', the ready-made left/right prior",
    metavar="MODEL",
    session_key="decoder.prior",
    group=LESS_CALIBRATION,
)
UNLABELLED = Option(
    "unlabelled",
    SWITCH,
    "only centre the prior on the signal, and use none of its labels",
    default=False,
    group=LESS_CALIBRATION,
)
TRAINING = (REST_AFTER, *TRIALS, *INPUTS, *METHOD, PRIOR, UNLABELLED)
MODEL = Option("model", PATH, "a file from 'bci train'", metavar="MODEL", session_key="decoder.model")

# Live sources.
SOURCES = Option(
    "sources",
    TEXT,
    "a device (see 'bci devices'), lsl:NAME, file:PATH or sim",
    metavar="SPEC",
    session_key="signals.sources",
    flags=("--source",),
    required=True,
    repeated=True,
    several=True,
)
SYNC = Option(
    "sync", TEXT, "send pulses for aligning devices, such as mmbt-s:COM3", metavar="OUTPUT", session_key="signals.sync"
)
DURATION = Option("duration", NUMBER, "stop after S seconds", metavar="S", default_help="until Ctrl-C")
SPEED = Option("speed", NUMBER, "play files and sim X times as fast", metavar="X", default=1.0)
WAIT = Option(
    "wait", NUMBER, "how long to look for an LSL stream", metavar="S", default=15.0, session_key="signals.wait"
)
NETWORK = Option("network", SWITCH, "let LSL look beyond this machine", default=False, session_key="signals.network")
RUNNING = (DURATION, SPEED, WAIT, NETWORK)

# How a session is run.
SIMULATE = Option("simulate", SWITCH, "use the simulated participant in place of the devices", default=False)
HEADLESS = Option("headless", SWITCH, "open no windows; a simulated session runs as fast as possible", default=False)
OUT = Option("out", PATH, "where the session's folder is made", metavar="DIR", default="sessions")
SEED = Option(
    "seed", INTEGER, "the seed of the order and the jitter", metavar="N", default_help="the file's, or a new one"
)
PARTICIPANT = Option("participant", TEXT, "the participant's code, such as P01; never a name", metavar="ID")
BORROW_MODEL = Option(
    "borrow_model", SWITCH, "use the model although it is another participant's; this is recorded", default=False
)
SESSION = (SIMULATE, HEADLESS, OUT, SEED)

# Tests of significance.
PERMUTATIONS = Option("permutations", INTEGER, "other orders of the labels to compare with", metavar="N", default=1000)

# Those that are keys of a session file as well.
SESSION_OPTIONS = tuple(
    definition for definition in (SOURCES, SYNC, *RUNNING, CLASSES, MODEL, *TRAINING) if definition.session_key
)
