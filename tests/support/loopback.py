"""Keeping LSL on this machine."""

import os
import uuid
from pathlib import Path


def confine_lsl(folder: Path) -> None:
    """Keep LSL's discovery on this machine and in a session of its own, in this process and in its children.

    Call it before anything loads pylsl. The configuration file is written to ``folder``.
    """
    path = folder / "lsl_api.cfg"
    path.write_text(
        "[ports]\nIPv6 = disable\n"
        "[multicast]\nResolveScope = machine\nMachineAddresses = {127.0.0.1}\n"
        "ListenAddress = 127.0.0.1\nInterfaces = {127.0.0.1}\n"
        f"[lab]\nKnownPeers = {{127.0.0.1}}\nSessionID = {uuid.uuid4().hex}\n[log]\nlevel = -2\n"
    )
    os.environ["LSLAPICFG"] = str(path)
