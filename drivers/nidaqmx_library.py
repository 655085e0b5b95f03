"""Loading National Instruments' library, and the wording of its errors."""

from contextlib import suppress
from typing import Any

from rig.errors import DeviceError

_CAUSES = {
    -50103: ("another program is using it.", "Close that program, or NI MAX's test panel."),
    -200220: ("NI-DAQmx cannot find this device.", "Look up its name in NI MAX."),
    -200170: ("the device has no such channel.", "Differential inputs take two terminals each."),
    -200077: (
        "the device does not support this rate, range or terminal mode.",
        "See its data sheet.",
    ),
    -200081: ("the rate is too high for this many channels.", "Lower the rate."),
}


def load_nidaqmx() -> Any:
    try:
        import nidaqmx
        import nidaqmx.stream_readers  # noqa: F401
        import nidaqmx.system  # noqa: F401 (makes the submodules attributes)
    except ImportError:
        raise DeviceError(
            "the nidaqmx package is not installed.",
            remedy='Install it with: pip install "cortirig[ni]"',
        ) from None
    return nidaqmx


def device_error(error: Exception, target: str) -> DeviceError:
    code = getattr(error, "error_code", None)
    if code in _CAUSES:
        cause, remedy = _CAUSES[code]
        return DeviceError(f"{target}: {cause}", remedy=f"{remedy} (NI-DAQmx error {code})")
    reason = str(error).strip().split("\n")[0]
    return DeviceError(f"{target}: {reason}" + (f" (NI-DAQmx error {code})" if code else ""))


def close_task(library: Any, task: Any) -> None:
    if task is not None:
        with suppress(library.errors.Error):
            task.close()
