"""Keeping LSL on this machine."""

import os
import uuid
from pathlib import Path


def confine_lsl(folder: Path) -> None:
    """Before anything loads pylsl, here or in a child: discovery stays on this machine, in a session of our own."""
    (path := folder / "lsl_api.cfg").write_text(
        "[ports]\nIPv6 = disable\n"
        "[multicast]\nResolveScope = machine\nMachineAddresses = {127.0.0.1}\n"
        "ListenAddress = 127.0.0.1\nInterfaces = {127.0.0.1}\n"
        f"[lab]\nKnownPeers = {{127.0.0.1}}\nSessionID = {uuid.uuid4().hex}\n[log]\nlevel = -2\n"
    )
    os.environ["LSLAPICFG"] = str(path)
