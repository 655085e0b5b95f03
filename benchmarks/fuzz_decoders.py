"""A bounded fuzz run of every decoder, on damaged copies of what its emulator sends.

A decoder may deliver samples or raise DeviceError. Any other exception or a warning, an input
that takes long, and memory beyond what the input accounts for are findings.
"""

import argparse
import faulthandler
import random
import re
import struct
import time
import tracemalloc
import warnings
from itertools import pairwise

import numpy as np

from mocks.runtime import VirtualRuntime
from mocks.wire import build_wires
from mocks.world import Sampler, World
from rig.config.load import rig_from_urls
from rig.devices import Decoder, WireDriver
from rig.devices.registry import driver_class
from rig.errors import DeviceError
from rig.streams import Samples, StreamInfo, check_layout

URLS = (
    "biosemi://127.0.0.1?cap=8&ex=2&rate=512",
    "biosemi://127.0.0.1?cap=8&ex=2&rate=512&status=0",
    "neuroscan://127.0.0.1?cap=2&rate=250",
    "neuroscan://127.0.0.1?cap=2&rate=250&bits=16",
    "curry://127.0.0.1?cap=2&rate=250",
    "brainproducts://127.0.0.1?cap=2&rate=250",
    "brainproducts://127.0.0.1?cap=2&rate=250&bits=16",
    "serial://COM4?rate=250&columns=counter,force,sync",
    "serial://COM4?columns=micros,force",
)
SLOWEST_S = 0.5
MOST_BYTES = 4 * 2**20
HANG_S = 60
TRACED_SHARE = 10
EXTREMES = [
    *(
        struct.pack(order + "I", n)
        for order in "<>"
        for n in (0, 1, 2**16, 2**24, 2**31, 2**32 - 1)
    ),
    *(struct.pack(kind, x) for kind in ("<f", "<d") for x in (-1, 1e-38, 1e38, np.inf, np.nan)),
    *(b"nan", b"1e999", b"-1e308", b"9" * 400, b"\n", b",", b"\0\0", b"\0\xd8"),
]


class Noise:
    def sampler(self, device: str, layout: StreamInfo) -> Sampler:
        noise = np.random.default_rng(0)
        return lambda first, times: noise.normal(0, 2e-5, (len(times), len(layout.channels)))


def conversation(url: str) -> tuple[WireDriver, bytes]:
    """A driver, and the bytes of a connection with triggers and a restart."""
    rig = rig_from_urls([url])
    (name,) = rig.devices
    world = World(rig, Noise(), seed=1)
    for step in range(1, 40):
        world.cable.set(step / 40, step % 2 * (100 + 5 * step))
    wires = build_wires(world)
    runtime = VirtualRuntime(wires)
    driver = driver_class(rig.address(name))(rig.address(name), runtime)
    assert isinstance(driver, WireDriver)
    received = bytearray()
    driver.capture = received.extend
    driver.open()
    while runtime.now() < 0.5:
        driver.read(0.02)
    if not wires[name].emulator.restart(runtime.now(), other_channels=False):
        while runtime.now() < 0.8:
            driver.read(0.02)
    return driver, bytes(received)


def damaged(original: bytes, headers: list[int], chance: random.Random) -> bytes:
    data = bytearray(original)
    for _ in range(chance.choice((1, 1, 2, 4, 16))):
        # Half of the damage lands near the start of a packet, where its sizes are.
        near_header = chance.choice(headers) + chance.randrange(64)
        at = chance.choice((near_header, chance.randrange(len(data) + 1)))
        other = chance.randrange(len(original))
        patch = chance.choice(
            (
                chance.choice(EXTREMES),
                chance.randbytes(1),
                chance.randbytes(chance.randrange(40)),
                original[other : other + chance.randrange(600)],
            )
        )
        data[at : at + chance.choice((len(patch),) * 4 + (0, chance.randrange(200)))] = patch
    return bytes(data)


def decode(decoder: Decoder, data: bytes, chance: random.Random) -> bool:
    """Whether it was refused."""
    cuts = sorted(chance.randrange(len(data) + 1) for _ in range(chance.randrange(12)))
    now, layout = 0.0, None
    try:
        for start, stop in pairwise([0, *cuts, len(data), len(data)]):
            now += chance.choice((0.0, 0.02, 0.02, 0.6))
            for message in decoder.feed(data[start:stop], now):
                if isinstance(message, StreamInfo):
                    layout = message
                    assert_usable(layout)
                elif isinstance(message, Samples):
                    assert layout and message.raw.shape[1] == len(layout.channels)
            decoder.outgoing()
    except DeviceError:
        return True
    return False


def assert_usable(layout: StreamInfo) -> None:
    try:
        check_layout(len(layout.channels), layout.rate)
    except DeviceError as error:
        raise AssertionError(error) from None
    assert len(set(layout.names)) == len(layout.names)
    assert np.isfinite(layout.scales).all() and layout.scales.all()
    "".join(layout.names).encode("utf-8")


def fuzz(url: str, inputs: int, seed: int) -> int:
    driver, original = conversation(url)
    headers = [found.start() for found in re.finditer(rb"DATA|CTRL|\x8eEXC", original)] or [0]
    findings = refused = most_bytes = 0
    slowest_s = 0.0
    for number in range(inputs):
        chance = random.Random(f"{seed} {number}")
        data = damaged(original, headers, chance)
        faulthandler.dump_traceback_later(HANG_S, exit=True)
        if number % TRACED_SHARE == 0:
            tracemalloc.start()
        started = time.process_time()
        try:
            refused += decode(driver.make_decoder(), data, chance)
        except Exception as error:
            findings += 1
            print(f"  input {number}: {error!r}")
        slowest_s = max(slowest_s, time.process_time() - started)
        most_bytes = max(most_bytes, tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    faulthandler.cancel_dump_traceback_later()
    print(
        f"{url:52} {refused / inputs:4.0%} refused, slowest {1000 * slowest_s:3.0f} ms, "
        f"at most {most_bytes / 2**20:.1f} MB"
    )
    return findings + (slowest_s > SLOWEST_S) + (most_bytes > MOST_BYTES)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--inputs", type=int, default=2000, help="for each address")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("error")
    findings = sum(fuzz(url, arguments.inputs, arguments.seed) for url in URLS)
    print(
        f"{len(URLS) * arguments.inputs:,} inputs, memory traced in one of {TRACED_SHARE}: "
        f"{findings} findings. Target none, under {SLOWEST_S} s and {MOST_BYTES // 2**20} MB "
        f"each: {'missed' if findings else 'met'}"
    )
    return 1 if findings else 0


if __name__ == "__main__":
    raise SystemExit(main())
