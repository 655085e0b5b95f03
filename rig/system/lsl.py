"""Lab Streaming Layer: loading it, keeping it on one machine, and its clock."""

import configparser
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from rig.errors import DeviceError

_MACHINE_ONLY = """\
[multicast]
ResolveScope = machine
[ports]
IPv6 = disable
[log]
level = -2
[lab]
KnownPeers = {127.0.0.1}
"""


def load_pylsl() -> Any:
    try:
        import pylsl
    except (ImportError, OSError, RuntimeError) as error:
        raise DeviceError(
            f"Lab Streaming Layer cannot be loaded ({str(error).strip().splitlines()[0]}).",
            remedy="Install liblsl, and set PYLSL_LIB to its path.",
        ) from None
    return pylsl


def confine_to_this_machine() -> None:
    """Look for streams on this machine only, in the whole process.

    liblsl reads its configuration once, so this must precede the process's first use of it.
    """
    session = _session_id()
    try:
        load_pylsl().set_config_content(_MACHINE_ONLY + f"SessionID = {session}\n" * bool(session))
    except NotImplementedError:
        raise DeviceError(
            "This liblsl is too old to limit the search for streams to this computer.",
            remedy="Install 1.17.7 or later.",
        ) from None


def _session_id() -> str:
    """That of the lab's own configuration, without which its programs would not see ours."""
    parser = configparser.ConfigParser(strict=False, interpolation=None, allow_no_value=True)
    places = (os.environ.get("LSLAPICFG"), "lsl_api.cfg", "~/lsl_api/lsl_api.cfg")
    for place in (*filter(None, places), "/etc/lsl_api/lsl_api.cfg"):
        with suppress(OSError, RuntimeError, configparser.Error):
            parser.read_string(Path(place).expanduser().read_text("utf-8-sig", "replace"))
            return parser.get("lab", "SessionID", fallback="") or ""
    return ""


def clock_offset_s(now: Callable[[], float]) -> float:
    """Add this to a time on this machine's LSL clock to get the time on `now`'s clock."""
    lsl_clock = load_pylsl().local_clock
    # The quickest of a few readings was not interrupted.
    readings = [(now(), lsl_clock(), now()) for _ in range(5)]
    before, lsl_time, after = min(readings, key=lambda reading: reading[2] - reading[0])
    return (before + after) / 2 - lsl_time
