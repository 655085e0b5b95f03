"""CPU time to record an LSL stream to disk, beside MNE-LSL's StreamLSL only buffering it.

The sender and each reader have a process of their own, and both read the same stream at once. A
reader's CPU time runs from connecting to the end. Ours includes building and verifying the HDF5
file, and the quality page, whose cost does not grow with the recording. StreamLSL has a two-second
buffer and its default settings.
"""

import argparse
import multiprocessing
import os
import tempfile
import time
import uuid
from concurrent.futures import ProcessPoolExecutor
from multiprocessing.synchronize import Event
from pathlib import Path

import numpy as np

CASES = ((64, 1000), (280, 2048))
PUSH_EVERY_S = 1 / 64
# Through a file, because MNE-LSL brings a liblsl of its own.
MACHINE_ONLY = """\
[multicast]
ResolveScope = machine
[ports]
IPv6 = disable
[lab]
KnownPeers = {127.0.0.1}
[log]
level = -2
"""


def send(name: str, channels: int, rate: int, ready: Event, done: Event) -> None:
    """The first channel counts the samples; the others are noise, which compresses worst."""
    import pylsl

    info = pylsl.StreamInfo(name, "EEG", channels, rate, "float32", name)
    info.set_channel_labels([f"E{number + 1}" for number in range(channels)])
    info.set_channel_types("eeg")
    info.set_channel_units("microvolts")
    outlet = pylsl.StreamOutlet(info, max_buffered=30)
    noise = np.random.default_rng(0).normal(0, 20, (4 * rate, channels)).astype("float32")
    start, sent = pylsl.local_clock(), 0
    ready.set()
    while not done.wait(PUSH_EVERY_S):
        numbers = np.arange(sent, int((pylsl.local_clock() - start) * rate))
        rows = noise[numbers % len(noise)]
        rows[:, 0] = numbers
        sent += len(rows)
        outlet.push_chunk(rows, start + (sent - 1) / rate)


def record(name: str, seconds: float, out: Path) -> tuple[float, float, bool]:
    """CPU time while acquiring and in all, and whether every sample is in the file."""
    # Neither reader's imports are timed.
    import rig.quality
    from rig.config.load import rig_from_urls
    from rig.session import Observer, record

    class Lap(Observer):
        def close(self) -> None:
            self.cpu_s = time.process_time() - started

    setup = rig_from_urls([f"lsl://{name}?scope=machine"])
    lap, started = Lap(), time.process_time()
    record(setup, out, seconds, observers=[lap])
    cpu_s = time.process_time() - started
    with rig.open_recording(out) as recording:
        stream = recording.reference
        whole = len(stream) == seconds * stream.rate and (np.diff(stream.raw[:, 0]) == 1).all()
    return lap.cpu_s, cpu_s, bool(whole)


def buffer(name: str, seconds: float) -> float:
    import mne_lsl
    from mne_lsl.stream import StreamLSL

    mne_lsl.set_log_level("ERROR")
    stream = StreamLSL(bufsize=2, name=name)
    started = time.process_time()
    stream.connect(timeout=10)
    time.sleep(seconds)
    assert stream.n_new_samples
    stream.disconnect()
    return time.process_time() - started


def compare(channels: int, rate: int, seconds: float, folder: Path) -> bool:
    spawn = multiprocessing.get_context("spawn")
    name, ready, done = f"benchmark-{uuid.uuid4().hex}", spawn.Event(), spawn.Event()
    sender = spawn.Process(target=send, args=(name, channels, rate, ready, done))
    sender.start()
    try:
        ready.wait(60)
        with ProcessPoolExecutor(2, spawn) as readers:
            ours = readers.submit(record, name, seconds, folder / f"{name}.h5")
            theirs = readers.submit(buffer, name, seconds)
            (live_s, ours_s, whole), theirs_s = ours.result(), theirs.result()
    finally:
        done.set()
        sender.join()
    met = whole and ours_s <= theirs_s
    print(
        f"{channels} channels at {rate} Hz for {seconds:g} s: cortirig {ours_s:.2f} s of CPU "
        f"({live_s:.2f} s while acquiring, {'no sample' if whole else 'SAMPLES'} lost), "
        f"StreamLSL {theirs_s:.2f} s; "
        f"ratio {ours_s / theirs_s:.2f}, target 1: {'met' if met else 'missed'}"
    )
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=35)
    seconds = parser.parse_args().seconds
    with tempfile.TemporaryDirectory() as temporary:
        config = Path(temporary) / "lsl_api.cfg"
        config.write_text(MACHINE_ONLY, encoding="ascii")
        os.environ["LSLAPICFG"] = str(config)
        results = [compare(*case, seconds, Path(temporary)) for case in CASES]
    return 0 if all(results) else 1


if __name__ == "__main__":
    raise SystemExit(main())
