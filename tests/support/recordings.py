"""Recordings made from arrays, for testing analyses without the mocks."""

import numpy as np
import pandas as pd

from analysis.run import run_method
from rig import open_recording
from rig.recording.meta import Meta
from rig.recording.writer import RecordingWriter
from rig.streams import Channel, StreamInfo

CAP_32 = [
    "Fp1", "AF3", "F7", "F3", "FC1", "FC5", "T7", "C3", "CP1", "CP5", "P7", "P3", "Pz", "PO3", "O1",
    "Oz", "O2", "PO4", "P4", "P8", "CP6", "CP2", "C4", "T8", "FC6", "FC2", "F4", "F8", "AF4", "Fp2",
    "Fz", "Cz",
]  # fmt: skip


def stream(signals, rate, kinds=None, timing=None, montage="", limits=None):
    """`signals` maps channel name to volts. Names that start with EMG are EMG, the rest EEG."""

    def kind(name):
        return (kinds or {}).get(name, "emg" if name.startswith("EMG") else "eeg")

    channels = tuple(Channel(name, kind(name), "V", limits=limits) for name in signals)
    info = StreamInfo(channels, rate, "float64", montage=montage)
    return info, np.column_stack(list(signals.values())), timing


def write_recording(path, streams, trials=None, events=None, **meta):
    """`streams` maps name to `stream(...)`. `trials` and `events` are lists of partial rows."""
    with RecordingWriter(path, Meta(**meta), overwrite=True) as writer:
        for name, (info, samples, timing) in streams.items():
            written = writer.add_stream(name, info)
            written.append(samples)
            written.timing = timing
        if trials:
            usual = {"condition": "hold", "valid": True, "outcome": "completed"}
            rows = [usual | {"number": n} | row for n, row in enumerate(trials, start=1)]
            writer.set_table("trials", pd.DataFrame(rows))
        if events:
            usual = {"stream": next(iter(streams)), "sample": 0, "code": 0, "name": ""}
            writer.set_table("events", pd.DataFrame([usual | row for row in events]))
    return path


def analyse(path, method, settings=None, **options):
    """The `Result` of one method, with nothing written."""
    with open_recording(path) as recording:
        return run_method(recording, method, settings=settings, **options)


def reasons(result):
    """What was rejected, as name to reason."""
    return {rejection.name: rejection.reason for rejection in result.rejections}
