"""The vendors' LSL programs: how each is recognised, and what its header gets wrong."""

import re
from dataclasses import dataclass, replace

import numpy as np

from drivers.channels.convert import Converter
from drivers.channels.unit_check import likely_unit, swing
from drivers.channels.units import in_standard_unit
from drivers.core.stream import Listing

OWN_ID = "hybrid-bci-"  # starts the source id of what we publish, which needs no correcting


@dataclass(frozen=True, kw_only=True)
class Sender:
    device: str
    program: str
    name: str  # a pattern for the name of its signal stream
    type: str = "EEG"
    format: str = ""
    markers: str = ""  # a pattern for the name of its marker stream; {} is the group of `name`
    unit: str = ""  # that its values are known to have, whatever it says
    resends: bool = False  # a held code comes again with each chunk
    spoils_stamps: bool = False  # of its markers

    def signal_is(self, listing: Listing) -> bool:
        fits = listing.type.upper() == self.type and self.format in ("", listing.format)
        return fits and re.fullmatch(self.name, listing.name) is not None

    def markers_are(self, listing: Listing, signal: Listing | None = None) -> bool:
        """Whether this is the marker stream of that ``signal``, or of any of this program's."""
        own = re.fullmatch(self.name, signal.name) if signal else None
        pattern = self.markers.replace("{}", re.escape(own[1]) if own and own.groups() else ".+?")
        return bool(self.markers) and re.fullmatch(pattern, listing.name) is not None


SENDERS = (
    Sender(device="gusbamp", program="g.USBamp", name=r"g\.USBamp", markers=r"g\.USBamp-Markers"),
    Sender(
        device="gusbamp",
        program="g.USBamp (old)",
        name=r"g\.?USBamp-(.+)",
        markers=r"g\.?USBamp-{}-?Markers",
        resends=True,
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
        spoils_stamps=True,
    ),
    # Its marker stream carries the sample counter by mistake, so triggers come from the channel instead.
    Sender(device="eego", program="lsl-eego", name="eegoSports (.+)", format="double64", unit="uV"),
    Sender(device="nirscout", program="NIRStar", name="NIRStar", type="NIRS"),
    Sender(device="nirscout", program="Aurora", name="Aurora", type="NIRS"),
)


def sender_of(listing: Listing) -> Sender | None:
    """The program that a signal stream is from."""
    if listing.source_id.startswith(OWN_ID):
        return None
    return next((sender for sender in SENDERS if sender.signal_is(listing)), None)


def marker_sender_of(listing: Listing) -> Sender | None:
    if listing.source_id.startswith(OWN_ID):
        return None
    return next((sender for sender in SENDERS if sender.markers_are(listing)), None)


def _is_counter(values: np.ndarray) -> bool:
    return len(values) >= 8 and bool(np.mean(np.diff(values) == 1) > 0.8)


def correct_eego(converter: Converter, sender: Sender, first: np.ndarray, notes: list[str]) -> None:
    """Settle the unit and the last two channels from the ``first`` samples, as sent: the header cannot be trusted."""
    info = converter.info
    channels = list(info.channels)
    if len(channels) > 2 and _is_counter(first[:, -1]):
        channels[-1] = replace(channels[-1], name="Counter", type="misc", unit="", scale=1.0)
        if (first[:, -2] == np.round(first[:, -2])).all():
            channels[-2] = replace(channels[-2], name="Trigger", type="trigger", unit="", scale=1.0)
    as_sent = replace(info, channels=tuple(replace(channel, scale=1.0) for channel in channels))
    size = swing(as_sent, first)
    # Only volts and microvolts are known from these programs, and a factor of a million leaves no doubt.
    unit = sender.unit if size is None else likely_unit(as_sent, size, ("V", "uV"))
    corrected = tuple(in_standard_unit(channel, unit) for channel in channels)
    if [channel.scale for channel in corrected] != [channel.scale for channel in channels]:
        reason = f"as {sender.program} is known to send" if size is None else "by the size of its values"
        notes.append(f"Stream '{info.name}' is taken to be in {unit}, {reason}. --unit overrules that.")
    converter.redescribe(replace(info, channels=corrected))
