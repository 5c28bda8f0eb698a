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
    "log": {"level": "-3"},  # the drivers report lost streams themselves
}
_CONFIG_PATHS = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")  # tried after $LSLAPICFG
_network: bool | None = None  # the setting with which liblsl was loaded; None until then
_peers: list[str] = []


class _LslConfig(configparser.ConfigParser):
    """An INI file as liblsl reads it."""

    def __init__(self) -> None:
        super().__init__(interpolation=None, strict=False, inline_comment_prefixes=(";",))

    def optionxform(self, optionstr: str) -> str:
        return optionstr  # liblsl's keys are case-sensitive


def _user_config() -> _LslConfig:
    """Read the user's LSL file, as far as it can be read. The result is empty if there is none."""
    config = _LslConfig()
    for candidate in (os.environ.get("LSLAPICFG", ""), *_CONFIG_PATHS):
        path = Path(os.path.expanduser(candidate))  # noqa: PTH111 (never raises)
        if candidate and path.is_file():
            with suppress(SourceError, configparser.Error):
                config.read_string(read_text(path, "LSL configuration", []))
            break
    return config


def _is_port_number(text: str) -> bool:
    return text.isascii() and text.isdigit() and len(text) <= 5 and int(text) < 1 << 16


def loopback_config() -> str:
    """Write a configuration that confines discovery to this machine and its peers.

    It keeps the session id and the ports from the user's LSL file, if there is one. liblsl falls back to multicast when
    a file is missing or invalid, so it is handed text, not a path, and only those of the user's values that cannot be
    invalid.
    """
    config = _LslConfig()
    config.read_dict(_LOOPBACK)
    config["lab"]["KnownPeers"] = "{" + ", ".join(["127.0.0.1", *_peers]) + "}"
    user_config = _user_config()
    session_id = user_config.get("lab", "SessionID", fallback="").partition("\n")[0]
    if session_id:
        config["lab"]["SessionID"] = session_id
    for key in ("MulticastPort", "BasePort", "PortRange"):
        value = user_config.get("ports", key, fallback="")
        if _is_port_number(value):
            config["ports"][key] = value
    text = io.StringIO()
    config.write(text)
    return text.getvalue()


def add_peers(hosts: Sequence[str]) -> None:
    """Have discovery also ask these machines, by their addresses and still without multicast."""
    for host in hosts:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9.-]{0,252}", host):
            raise SourceError(f"The LSL peer {host!r} is not a host name or an IPv4 address. Correct it.")
    new_hosts = [host for host in hosts if host not in _peers]
    if new_hosts and _network is not None:
        raise SourceError("LSL is already set up without these peers. Use a new process.")
    _peers.extend(new_hosts)


def load(*, network: bool = False) -> Any:
    """Import and configure pylsl. liblsl reads its settings once per process, so ``network`` cannot change later."""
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
    """Measure what to add to LSL's clock to get ``time.perf_counter``, by the quickest of a few readings."""
    readings = [(time.perf_counter(), pylsl.local_clock(), time.perf_counter()) for _ in range(9)]
    before, lsl_time, after = min(readings, key=lambda reading: reading[2] - reading[0])
    return float((before + after) / 2 - lsl_time)
