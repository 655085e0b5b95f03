"""Keys put into a real Windows console, and read back."""

import subprocess
import sys

TYPIST = r"""
import ctypes, msvcrt, struct, sys
from cortirig.cli.keyboard import KeyReader, key_presses
sys.stdin = open("CONIN$", "r+b", buffering=0)
keys = [(0, c) for c in "nlà-bas"] + [(0x25, "\0"), (0x0D, "\r"), (0, "p")]
records = b"".join(
    struct.pack("<H2xiHHHHI", 1, down, 1, key, 0, ord(c), 0) for key, c in keys for down in (1, 0)
)
console = ctypes.c_void_p(msvcrt.get_osfhandle(sys.stdin.fileno()))
assert ctypes.WinDLL("kernel32").WriteConsoleInputW(
    console, records, 2 * len(keys), ctypes.byref(ctypes.c_ulong())
)
print(ascii([(c.name, c.text) for c in KeyReader().feed(next(key_presses(0.2)))]))
"""


def test_an_accent_swallows_no_key_and_an_arrow_adds_none():
    run = subprocess.run(
        [sys.executable, "-c", TYPIST],
        creationflags=subprocess.CREATE_NO_WINDOW,
        stdin=subprocess.DEVNULL,  # A worker of pytest has none that Wine can pass on.
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        timeout=120,
        check=False,
    )
    assert run.stdout.strip() == ascii([("note", "là-bas"), ("pause", "")]), run.stderr
