"""A recording and a vendor's file of the same signals, either of which can be spoilt."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pybv
from scipy import signal

from mocks.replay import ReplayWorld
from mocks.runtime import VirtualRuntime
from mocks.wire import build_wires
from rig import open_recording
from rig.alignment.timing import Timing
from rig.config.load import rig_from_urls
from rig.formats import open_any
from rig.formats.clocks import segmented
from rig.recording.meta import Meta
from rig.recording.writer import RecordingWriter
from rig.session.engine import Session
from rig.session.plan import plan_recording
from rig.streams import Channel, StreamInfo
from rig.verify.compare import compare

NAMES = ["Fz", "C3", "Cz", "C4", "Pz", "Oz"]
RATE = 1000


@dataclass(frozen=True)
class Taken:
    """What a recording holds of one device. `triggers` are (sample, code)."""

    info: StreamInfo
    raw: np.ndarray
    triggers: list
    timing: Timing | None = None

    def without(self, start, stop, marked=False):
        """With samples lost: in silence, or as a gap of the right length."""
        triggers = [
            (at - (stop - start) * (at >= stop), code)
            for at, code in self.triggers
            if not start <= at < stop
        ]
        raw, rate = np.delete(self.raw, slice(start, stop), axis=0), self.info.rate
        timing = segmented([(0, 0.0), (start, stop / rate)], len(raw), rate, "unplugged")
        return replace(self, raw=raw, triggers=triggers, timing=timing if marked else None)

    def part(self, start, stop):
        triggers = [(at - start, code) for at, code in self.triggers if start <= at < stop]
        return replace(self, raw=self.raw[start:stop], triggers=triggers)

    def with_channel(self, column, **changes):
        channels = list(self.info.channels)
        channels[column] = replace(channels[column], **changes)
        return replace(self, info=replace(self.info, channels=tuple(channels)))

    def write(self, path, **meta):
        with RecordingWriter(path, Meta(**meta), overwrite=True) as writer:
            self.add_to(writer)
        return path

    def add_to(self, writer):
        stream = writer.add_stream("eeg", self.info)
        stream.append(self.raw)
        stream.timing = timing = self.timing or Timing.regular(len(self.raw), self.info.rate)
        rows = [
            (float(timing.times_of(at, self.info.rate)), "eeg", at, code, str(code))
            for at, code in self.triggers
        ]
        if rows:
            columns = ["time", "stream", "sample", "code", "name"]
            writer.set_table("events", pd.DataFrame(rows, columns=columns))


def head(seconds=40, seed=1):
    """1/f sources mixed over the scalp, with mains, offsets and each amplifier's own noise."""
    random = np.random.default_rng(seed)
    samples, count = seconds * RATE, len(NAMES)
    sources = signal.lfilter([1], [1, -0.98], random.normal(0, 2, (samples, count)), axis=0)
    mains = np.sin(2 * np.pi * 50.02 * np.arange(samples) / RATE)[:, None]
    microvolts = sources @ (0.5 + np.eye(count)) + random.normal(0, 1, (samples, count))
    microvolts += mains * random.uniform(20, 40, count) + random.uniform(-500, 500, count)
    channels = tuple(Channel(name, "eeg", "V", 1e-6 / 32) for name in NAMES)
    times = np.cumsum(random.integers(700, 1500, seconds))
    triggers = [(int(at), int(random.integers(1, 15))) for at in times[times < samples - 500]]
    raw = np.rint(32 * microvolts).astype(np.int32)
    return Taken(StreamInfo(channels, RATE, "int32"), raw, triggers)


def write_vhdr(folder, taken, change=lambda volts: volts, rate=RATE, step_uv=None):
    """By pybv. With `step_uv` the file has 16 bits, and otherwise floats."""
    volts = change(taken.raw * taken.info.scales)
    events = [(round(at * rate / RATE), code) for at, code in taken.triggers]
    pybv.write_brainvision(
        data=volts.T,
        sfreq=rate,
        ch_names=taken.info.names,
        fname_base="vendor",
        folder_out=folder,
        events=np.array(events) if events else None,
        resolution=step_uv or 1.0,
        overwrite=True,
        fmt="binary_int16" if step_uv else "binary_float32",
    )
    return folder / "vendor.vhdr"


def replayed(url, vendor, path):
    """An open vendor's file through an emulator, its driver and a whole session."""
    rig = rig_from_urls([url])
    world = ReplayWorld(rig, vendor, 1, 0.0)
    seconds = min(0.9 * len(vendor.reference) / vendor.reference.rate, 20)
    Session(plan_recording(rig, path, seconds), [], VirtualRuntime(build_wires(world))).run()
    with open_recording(path) as recording:
        stream, events = recording.reference, recording.events
        own = events[(events["stream"] == stream.name) & (events["code"] > 0)]
        return Taken(stream.info, stream.raw[:], list(zip(own["sample"], own["code"], strict=True)))


def compared(taken, vendor, folder):
    """`vendor` is a path, or a file that is open already."""
    with open_recording(taken.write(folder / "ours.h5")) as ours:
        if hasattr(vendor, "streams"):
            return compare(ours, vendor)
        with open_any(vendor) as opened:
            return compare(ours, opened)


def told(verification, status):
    """The findings of one status, as kind to text."""
    found = {}
    for finding in verification.findings:
        if finding.status == status:
            found[finding.kind] = f"{found.get(finding.kind, '')} {finding.text}".strip()
    return found
