"""The types of what the commands' functions return, which is also what their JSON holds.

At run time each is a plain dictionary. docs/commands.md describes every key.
"""

from typing import Any, Literal, NotRequired, TypedDict


class Noted(TypedDict):
    """What every result has: ``notes`` on what was assumed, left out or doubted."""

    notes: list[str]


class BranchScores(TypedDict):
    """How well a decoder, or one of its branches alone, did. ``auc`` is None if only one class occurs."""

    accuracy: float
    auc: float | None
    p_value: float


class HeldOut(BranchScores):
    """How well a decoder did on trials that it was not trained on, and each of its branches by name."""

    modalities: dict[str, BranchScores]


class Scores(TypedDict):
    """How well the final decisions of trials match their cues. The figures are None if there is no trial."""

    n_trials: int
    n_abstained: int
    accuracy: float | None
    auc: float | None
    p_value: float | None
    modalities: dict[str, BranchScores]  # by branch name


class FileScores(BranchScores):
    """How well a decoder did on one file's trials while they were held out."""

    file: str
    n_trials: int


class TrainResult(Noted):
    """The result of ``train``."""

    model: str
    sha256: str
    n_trials: int
    participant: str | None
    n_people: int | None
    classes: dict[str, int]
    held_out: HeldOut | None
    held_out_by_file: list[FileScores]


class MuscleCheck(TypedDict):
    """Whether the EMG alone predicts the cue. ``verdict`` is "predicts", "does not predict" or "not tested"."""

    verdict: str
    channels: list[str]
    unusable: dict[str, str]  # the reason, by channel
    n_trials: int
    auc: float | None
    p_value: float | None
    text: str


class EvaluateResult(HeldOut, Noted):
    """The result of ``evaluate``. It has ``details`` only with a report."""

    n_trials: int
    n_abstained: int
    n_folds: int
    chance: float
    decision_seconds: float
    n_early: int
    participant: str | None
    grouping: str
    people: list[dict[str, Any]]
    folds: list[dict[str, Any]]
    trials: list[dict[str, Any]]
    order_warning: str | None
    emg: MuscleCheck | None
    report: str | None
    details: NotRequired[dict[str, Any]]


class StudyPerson(TypedDict):
    """One person of a study, with an entry in ``days`` for each session. ``participant`` is None if unknown."""

    participant: str | None
    has_code: bool
    days: list[dict[str, Any]]


class StudyResult(Noted):
    """The result of ``study``. ``groups`` has the figures of each paradigm."""

    folder: str
    people: list[StudyPerson]
    groups: list[dict[str, Any]]
    grouping: str
    skipped: list[dict[str, str]]
    simulated: bool
    report: str | None


class AssessedWindow(TypedDict):
    """One window of one day in an assessment. The last three are None if it could not be tested."""

    day: str
    modality: str
    start: float
    end: float
    whole: bool
    is_slow: bool
    n_trials: int
    auc: float
    accuracy: float
    chance_level: float
    p_value: float | None
    auc_by_chance: float | None
    auc_needed: float | None


class Qualification(TypedDict):
    """What else could explain a detection. One that ``locks`` keeps open questions locked."""

    kind: str
    text: str
    locks: bool


class AssessedControl(TypedDict):
    """How well the commands are told apart by something that a detection is checked against."""

    kind: str
    day: str
    modality: str
    is_slow: bool
    start: float
    end: float
    auc: float
    p_value: float


class AssessedPrompt(TypedDict):
    """A sound by which a command was given. ``end`` counts from the marker, and what is unknown is None."""

    day: str
    command: str
    wording: str
    n_trials: int
    seconds: float | None
    end: float | None
    loudness_db: float | None
    is_estimate: bool


class AssessResult(Noted):
    """The result of ``assess``. The last three keys are there only if it ran a session."""

    participant: str | None
    verdict: str
    p_value: float | None
    statement: str
    qualifications: list[Qualification]
    meaning: str
    reasons: list[str]
    disclaimer: str
    windows: list[AssessedWindow]
    best: AssessedWindow | None
    window: list[float] | None
    prompts: list[AssessedPrompt]
    hearing: list[str]
    controls: list[AssessedControl]
    scalp: list[dict[str, Any]]
    emg: MuscleCheck | None
    alpha: float
    alpha_share: float
    ended_early: bool
    n_permutations: int
    n_trials: int
    classes: list[str]
    files: list[str]
    simulated: bool
    report: str | None
    folder: NotRequired[str]
    recording: NotRequired[str]
    model: NotRequired[str | None]


class InitResult(Noted):
    """The result of ``init``."""

    text: str
    settings: str | None


class StreamDescription(TypedDict):
    """One stream of a recording."""

    name: str
    kind: str
    n_channels: int
    sfreq: float
    n_samples: int
    duration: float
    channels: list[str]


class InfoResult(Noted):
    """The result of ``info`` for a recording. ``started`` is in the form of ISO 8601."""

    kind: Literal["recording"]
    participant: str | None
    started: str | None
    streams: list[StreamDescription]
    markers: dict[str, int]


class BranchDescription(TypedDict):
    """One branch of a model. Its ``window`` is in seconds after the marker, and its ``bands`` are in Hz."""

    name: str
    modality: str
    decoder: str
    channels: list[str]
    sfreq: float
    window: list[float]
    bands: list[list[float]]
    weight: float
    recentres: bool
    learns: bool


class ModelInfoResult(Noted):
    """The result of ``info`` for a model. What its training record does not hold is None."""

    kind: Literal["model"]
    format: int
    sha256: str
    participant: str | None
    classes: dict[str, int | None]
    markers: dict[str, str]
    rest_after: float | None
    branches: list[BranchDescription]
    n_trials: int | None
    n_earlier_trials: int | None
    n_people: int | None
    prior: str | None
    prior_name: str | None
    prior_participant: str | None
    held_out: HeldOut | None
    adapt: str
    stop_at: float | None
    software: str | None
    credit: str | None


class ClockFit(TypedDict):
    """The fit of one device's clock to another's. Times are in seconds. Only a live fit has ``applied``."""

    name: str
    reference: str
    n_triggers: int
    offset: float
    drift_ppm: float
    residual: float
    max_residual: float
    applied: NotRequired[bool]


class AlignResult(Noted):
    """The result of ``align``."""

    alignment: list[ClockFit]
    recording: str | None
    participant: str | None


class ExportResult(Noted):
    """The result of ``export``."""

    format: str
    output: str
    files: list[str]
    participant: str | None


class StreamCount(TypedDict):
    """How many samples one stream has delivered. A recording that is served has only the first two keys."""

    name: str
    n_samples: int
    kind: NotRequired[str]
    n_missed: NotRequired[int]


class FaultReport(TypedDict):
    """One kind of fault of one source, and how often it came."""

    name: str
    event: str
    message: str
    count: int


class StreamResult(Noted):
    """The result of ``stream``."""

    streams: list[StreamCount]
    duration: float
    reports: list[FaultReport]


class RecordResult(StreamResult):
    """The result of ``record``."""

    recording: str | None
    participant: str | None
    n_lost: int
    alignment: list[ClockFit]


class LeftOutChannel(TypedDict):
    """Why an electrode or pair was left out, from which second, for how many in all, and how often."""

    reasons: list[str]
    since: float
    seconds: float
    count: int
    at_end: bool


class Borrowing(TypedDict):
    """The use of one person's model for another."""

    owner: str
    participant: str
    model_sha256: str


class DecodeResult(RecordResult, Scores):
    """The result of ``decode``."""

    n_decisions: int
    n_old: int
    n_undelivered: int
    borrowed: Borrowing | None
    left_out: dict[str, LeftOutChannel]


class DevicesResult(Noted, total=False):
    """The result of ``devices``: ``impedances`` if they were asked for, and otherwise all the other keys."""

    devices: list[dict[str, Any]]
    trigger_outputs: list[dict[str, str]]
    streams: list[dict[str, Any]]
    amplifiers: list[dict[str, Any]]
    ports: list[dict[str, Any]]
    impedances: dict[str, float]


class Check(TypedDict):
    """One check of ``doctor``. ``fix`` is None if it passed."""

    group: str
    name: str
    ok: bool
    required: bool
    detail: str
    fix: str | None


class DoctorResult(Noted):
    """The result of ``doctor``."""

    ok: bool
    checks: list[Check]
