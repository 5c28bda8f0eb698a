"""The kinds of stream that can be decoded, and every constant that depends on the kind."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class SignalKind:
    """The constants of one kind of signal. Times are in seconds.

    Recordings are verified with these values, so a change to one that the engine uses needs a new revision of its
    timing rules.
    """

    title: str  # in messages and reports
    lsl_type: str  # the stream's type in LSL and XDF headers
    bids_datatype: str  # the name of its folder in a BIDS dataset
    gap_seconds: float  # a longer step between timestamps means that samples are missing
    smoothing_seconds: float  # length of the blocks over which timestamps are smoothed
    stale_seconds: float  # without a new sample for longer than this, the stream no longer counts in a decision
    longest_pause_seconds: float  # a stream that often pauses between bursts gets this long before it is called silent
    rate_check_seconds: float  # over which the engine keeps checking the sampling rate
    rate_measuring_seconds: float  # for how long a live stream is measured when it declares an unexpected rate
    rate_measuring_error: float  # the relative error of that measurement
    quality_seconds: float  # of signal from which a channel's quality is graded
    response_lag_seconds: float  # by which a task may end before a window of this signal does
    recovery_seconds: tuple[float, float]  # the shortest and longest pause between two windows of a question


# A decoder's branches stand in this order, and the first stream sets the pace of its decisions.
SIGNAL_KINDS = {
    "eeg": SignalKind(
        title="EEG",
        lsl_type="EEG",
        bids_datatype="eeg",
        gap_seconds=0.5,
        smoothing_seconds=2.0,
        stale_seconds=0.75,
        longest_pause_seconds=0.75,
        rate_check_seconds=10.0,
        rate_measuring_seconds=3.0,
        rate_measuring_error=0.01,
        quality_seconds=4.0,
        response_lag_seconds=0.0,
        recovery_seconds=(2.0, 3.0),
    ),
    # fNIRS systems deliver in bursts, up to 2 s late, and may stamp a whole burst as it leaves.
    "fnirs": SignalKind(
        title="fNIRS",
        lsl_type="NIRS",
        bids_datatype="nirs",
        gap_seconds=3.0,
        smoothing_seconds=4.0,
        stale_seconds=3.0,
        longest_pause_seconds=3.0,
        rate_check_seconds=20.0,
        rate_measuring_seconds=10.0,
        rate_measuring_error=0.05,
        quality_seconds=10.0,
        response_lag_seconds=3.0,
        recovery_seconds=(8.0, 12.0),
    ),
}
TITLES = {name: kind.title for name, kind in SIGNAL_KINDS.items()}


def timing_of(kind: str) -> SignalKind:
    """The constants by which a stream of any kind is timed. An auxiliary stream is timed like EEG."""
    return SIGNAL_KINDS.get(kind, SIGNAL_KINDS["eeg"])


def title_of(name: str) -> str:
    """What to call a kind of signal, or a decoder's branch, in a message or a report."""
    return TITLES.get(name, name)
