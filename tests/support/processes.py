"""Cortirig as users run it: in processes of its own."""

import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

CORTIRIG = str(Path(sys.executable).with_name("cortirig"))
_TEXT = {"stdin": subprocess.DEVNULL, "encoding": "utf-8", "stdout": subprocess.PIPE}


def cortirig(*args, cwd=None, timeout_s=600, **environment):
    environment = {k: v for k, v in {**os.environ, **environment}.items() if v is not None}
    return subprocess.run(
        [CORTIRIG, *map(str, args)], cwd=cwd, env=environment, stderr=subprocess.PIPE,
        timeout=timeout_s, check=False, **_TEXT,
    )  # fmt: skip


@contextmanager
def started(*args, until, cwd=None, **environment):
    """A command that has printed a line starting with `until`. It is stopped on leaving."""
    process = subprocess.Popen(
        [CORTIRIG, *map(str, args)], cwd=cwd, env={**os.environ, **environment},
        stderr=subprocess.STDOUT, **_TEXT,
    )  # fmt: skip
    with process:
        try:
            process.lines = []
            read_until(process, until)
            yield process
        finally:
            process.terminate()
            try:
                process.communicate(timeout=60)
            except subprocess.TimeoutExpired:
                process.kill()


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
