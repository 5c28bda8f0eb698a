"""Loading liblsl with discovery kept on this machine, unless the network was asked for."""

import configparser
import io
import os
import re
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from drivers.core.errors import SourceError
from drivers.text import read_text

_LOOPBACK = {
    "ports": {"IPv6": "disable"},
    "multicast": {
        "ResolveScope": "machine",
        "MachineAddresses": "{127.0.0.1}",
        "ListenAddress": "127.0.0.1",
        "Interfaces": "{127.0.0.1}",
    },
    "lab": {},
}
_network: bool | None = None
_peers: list[str] = []


class _Ini(configparser.ConfigParser):
    def optionxform(self, optionstr: str) -> str:
        return optionstr  # liblsl's keys are case-sensitive


def _ini() -> _Ini:
    return _Ini(interpolation=None, strict=False, inline_comment_prefixes=(";",))


def loopback_config() -> str:
    """The user's own session id and ports, if they have an LSL file, with discovery confined.

    liblsl falls back to multicast when a file is missing or invalid, so it is handed text, not a path,
    and only those of the user's values that cannot be invalid.
    """
    config = _ini()
    config.read_dict({**_LOOPBACK, "log": {"level": "-3"}})  # we report lost streams ourselves
    config["lab"]["KnownPeers"] = f"{{{', '.join(['127.0.0.1', *_peers])}}}"
    places = [
        os.environ.get("LSLAPICFG", ""),
        "lsl_api.cfg",
        "~/lsl_api/lsl_api.cfg",
        "/etc/lsl_api/lsl_api.cfg",
    ]
    paths = [Path(os.path.expanduser(place)) for place in places if place]  # noqa: PTH111 (never raises)
    if path := next((path for path in paths if path.is_file()), None):
        user = _ini()
        with suppress(SourceError, configparser.Error):
            user.read_string(read_text(path, "LSL configuration", []))
        if session := user.get("lab", "SessionID", fallback="").partition("\n")[0]:
            config["lab"]["SessionID"] = session
        for key in ("MulticastPort", "BasePort", "PortRange"):
            value = user.get("ports", key, fallback="")
            if value.isascii() and value.isdigit() and len(value) <= 5 and int(value) < 1 << 16:
                config["ports"][key] = value
    text = io.StringIO()
    config.write(text)
    return text.getvalue()


def add_peers(hosts: Sequence[str]) -> None:
    """Have discovery also ask these machines, by their addresses and still without multicast."""
    for host in hosts:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9.-]{0,252}", host):
            raise SourceError(f"The LSL peer {host!r} is not a host name or an IPv4 address. Correct it.")
    if (new := [host for host in hosts if host not in _peers]) and _network is not None:
        raise SourceError("LSL is already set up without these peers. Use a new process.")
    _peers.extend(new)


def load(*, network: bool = False) -> Any:
    """The pylsl module. liblsl reads its settings once per process, so ``network`` cannot change later."""
    global _network
    if _network not in (None, network):
        raise SourceError("LSL is already set up with the other network setting. Use a new process.")
    try:
        import pylsl
    except (ImportError, RuntimeError, OSError) as error:
        raise SourceError(f"The LSL library cannot be loaded ({error}). Reinstall pylsl.") from None
    if _network is None and not network:
        pylsl.set_config_content(loopback_config())
    _network = network
    return pylsl


def clock_shift(pylsl: Any) -> float:
    """What to add to LSL's clock to get ``time.perf_counter``: the tightest of a few readings."""
    readings = [(time.perf_counter(), pylsl.local_clock(), time.perf_counter()) for _ in range(9)]
    before, lsl, after = min(readings, key=lambda reading: reading[2] - reading[0])
    return float((before + after) / 2 - lsl)
