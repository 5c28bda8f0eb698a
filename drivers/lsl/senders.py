"""The vendors' LSL programs: how each is recognised, and what its header gets wrong."""

import re
from dataclasses import dataclass, replace

import numpy as np

from drivers.channels.convert import Converter
from drivers.channels.unit_check import likely_unit, typical_amplitude
from drivers.channels.units import in_standard_unit
from drivers.core.spelling import option
from drivers.core.stream import Listing

SOURCE_ID_PREFIX = "hybrid-bci-"  # starts the source id of what this package publishes, which needs no correcting


@dataclass(frozen=True, kw_only=True)
class Sender:
    """A vendor's program that sends a device's data over LSL: how to recognise its streams, and its known faults."""

    device: str  # its key in the catalogue of devices
    program: str  # what messages call it
    name: str  # a regular expression for the name of its signal stream
    type: str = "EEG"  # that stream's LSL type, in upper case
    format: str = ""  # that stream's channel format, where that tells two programs apart
    markers: str = ""  # a regular expression for the name of its marker stream; {} stands for the group in `name`
    unit: str = ""  # that its values are known to have, whatever its header says
    repeats_held_codes: bool = False  # a held trigger code comes again with each chunk
    has_wrong_marker_times: bool = False  # the timestamps of its markers are wrong

    def matches_signal(self, listing: Listing) -> bool:
        """Whether a stream is this program's signal stream."""
        if listing.type.upper() != self.type or self.format not in ("", listing.format):
            return False
        return re.fullmatch(self.name, listing.name) is not None

    def matches_markers(self, listing: Listing, signal: Listing | None = None) -> bool:
        """Whether a stream is the marker stream that goes with ``signal``, or with any signal of this program."""
        if not self.markers:
            return False
        amplifier = ".+?"
        signal_match = re.fullmatch(self.name, signal.name) if signal else None
        if signal_match and signal_match.groups():
            amplifier = re.escape(signal_match[1])
        return re.fullmatch(self.markers.replace("{}", amplifier), listing.name) is not None


SENDERS = (
    Sender(device="gusbamp", program="g.USBamp", name=r"g\.USBamp", markers=r"g\.USBamp-Markers"),
    Sender(
        device="gusbamp",
        program="g.USBamp (old)",
        name=r"g\.?USBamp-(.+)",
        markers=r"g\.?USBamp-{}-?Markers",
        repeats_held_codes=True,
    ),
    Sender(device="gusbamp", program="g.NEEDaccess", name=r"U[AB]-\d{4}\.\d\d\.\d\d.*"),
    Sender(device="biosemi", program="BioSemi", name="BioSemi"),
    Sender(device="eego", program="eego", name=r"EE\d{3}-\d+-\d+.*", unit="V"),
    Sender(
        device="eego",
        program="App-eegoSports",
        name="eegoSports (.+)",
        format="float32",
        markers="eegoSports-{}_markersMarkers",
        unit="V",
        has_wrong_marker_times=True,
    ),
    # Its marker stream carries the sample counter by mistake, so triggers come from the channel instead.
    Sender(device="eego", program="lsl-eego", name="eegoSports (.+)", format="double64", unit="uV"),
    Sender(device="nirscout", program="NIRStar", name="NIRStar", type="NIRS"),
    Sender(device="nirscout", program="Aurora", name="Aurora", type="NIRS"),
)


def sender_of(listing: Listing) -> Sender | None:
    """Return the vendor's program that a signal stream is from, or None if it is not recognised."""
    if listing.source_id.startswith(SOURCE_ID_PREFIX):
        return None
    return next((sender for sender in SENDERS if sender.matches_signal(listing)), None)


def marker_sender_of(listing: Listing) -> Sender | None:
    """Return the vendor's program that a marker stream is from, or None if it is not recognised."""
    if listing.source_id.startswith(SOURCE_ID_PREFIX):
        return None
    return next((sender for sender in SENDERS if sender.matches_markers(listing)), None)


def _is_counter(values: np.ndarray) -> bool:
    """Whether a channel rises by 1 from most samples to the next."""
    return len(values) >= 8 and bool(np.mean(np.diff(values) == 1) > 0.8)


def correct_eego(converter: Converter, sender: Sender, first_samples: np.ndarray, notes: list[str]) -> None:
    """Work out an eego stream's unit, and its trigger and counter channels, since its header cannot be trusted.

    ``first_samples`` (n_samples, n_channels) are as they were sent. A changed unit is added to ``notes``.
    """
    info = converter.info
    channels = list(info.channels)
    if len(channels) > 2 and _is_counter(first_samples[:, -1]):
        channels[-1] = replace(channels[-1], name="Counter", type="misc", unit="", scale=1.0)
        if (first_samples[:, -2] == np.round(first_samples[:, -2])).all():
            channels[-2] = replace(channels[-2], name="Trigger", type="trigger", unit="", scale=1.0)

    unscaled = replace(info, channels=tuple(replace(channel, scale=1.0) for channel in channels))
    amplitude = typical_amplitude(unscaled, first_samples)
    if amplitude is None:
        unit = sender.unit
        reason = f"as {sender.program} is known to send"
    else:
        # Only volts and microvolts are known from these programs, and a factor of a million leaves no doubt.
        unit = likely_unit(unscaled, amplitude, ("V", "uV"))
        reason = "by the size of its values"
    corrected = tuple(in_standard_unit(channel, unit) for channel in channels)
    if [channel.scale for channel in corrected] != [channel.scale for channel in channels]:
        notes.append(f"Stream '{info.name}' is taken to be in {unit}, {reason}. {option('unit')} overrules that.")
    converter.redescribe(replace(info, channels=corrected))
