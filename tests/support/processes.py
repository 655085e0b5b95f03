"""Cortirig as users run it: in processes of its own."""

import ctypes
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from support.platforms import WINDOWS

CORTIRIG = str(Path(sys.executable).with_name("cortirig"))
_TEXT = {"stdin": subprocess.DEVNULL, "encoding": "utf-8", "stdout": subprocess.PIPE}


def cortirig(*args, cwd=None, timeout_s=600, **environment):
    environment = {k: v for k, v in {**os.environ, **environment}.items() if v is not None}
    return subprocess.run(
        [CORTIRIG, *map(str, args)],
        cwd=cwd,
        env=environment,
        stderr=subprocess.PIPE,
        timeout=timeout_s,
        check=False,
        **_TEXT,
    )


@contextmanager
def started(*args, until, cwd=None, **environment):
    """A command that has printed a line starting with `until`. It is stopped on leaving."""
    process = subprocess.Popen(
        [CORTIRIG, *map(str, args)],
        cwd=cwd,
        env={**os.environ, **environment},
        stderr=subprocess.STDOUT,
        **_TEXT,
    )
    with process:
        try:
            process.lines = []
            read_until(process, until)
            yield process
        finally:
            kill(process) if WINDOWS else process.terminate()
            try:
                process.communicate(timeout=60)
            except subprocess.TimeoutExpired:
                process.kill()


def family(process):
    """On Windows the command is a launcher, and Python its child."""
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(process.pid)
        return [parent, *parent.children(recursive=True)] if WINDOWS else [parent]
    return []


def kill(process):
    members = family(process)
    for member in reversed(members):
        with suppress(psutil.NoSuchProcess):
            member.kill()
    process.wait()
    psutil.wait_procs(members[1:], 60)


def ask_to_stop(process, message=0x10):
    """Ctrl-C; on Windows, a message to the session's hidden window, by default "close"."""
    if not WINDOWS:
        process.send_signal(signal.SIGINT)
        return
    from rig.system.windows_ending import WINDOW_TITLE

    user, owner, window = ctypes.WinDLL("user32"), ctypes.c_ulong(), None
    while window := user.FindWindowExW(None, window, None, WINDOW_TITLE):
        user.GetWindowThreadProcessId(window, ctypes.byref(owner))
        if owner.value in [member.pid for member in family(process)]:
            user.SendMessageW(window, message, 1, 0)
            return
    raise AssertionError("the session has no window for Windows to tell")


def read_until(process, start):
    for line in process.stdout:
        process.lines.append(line)
        if line.startswith(start):
            return line
    raise AssertionError(f"it ended without saying {start!r}:\n{''.join(process.lines)}")


def emulator(*args, **options):
    return started("emulate", *args, until="Ready", **options)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_for(condition, timeout_s=120):
    give_up = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < give_up, "it never happened"
        time.sleep(0.02)
