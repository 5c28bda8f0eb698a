"""The engine's rules. A recording names the revision it was decided under, so that it always verifies."""

from dataclasses import dataclass, replace


@dataclass(frozen=True, kw_only=True)
class TimingRules:
    """One revision of how the engine treats timestamps, markers and faulty channels."""

    revision: int
    smooths_timestamps: bool
    watches_streams: bool  # a modality that stops arriving, or arrives at another rate, is left out
    copy_seconds: float  # the same cue on another marker stream within this time is a copy
    trigger_copy_seconds: float  # likewise from a device's trigger input, which has the device's delay
    leaves_out_channels: bool = False  # electrodes and pairs that fail are named, and the others carry on
    watches_aux: bool = False  # a silent stream of auxiliary signals is named, and decisions go on without it


REVISIONS = {
    1: TimingRules(revision=1, smooths_timestamps=False, watches_streams=False, copy_seconds=0, trigger_copy_seconds=0),
    2: TimingRules(
        revision=2, smooths_timestamps=True, watches_streams=True, copy_seconds=0.25, trigger_copy_seconds=2.5
    ),
}
REVISIONS[3] = replace(REVISIONS[2], revision=3, leaves_out_channels=True, watches_aux=True)
CURRENT = REVISIONS[3]
