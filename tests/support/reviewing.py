"""A small session with something of every kind to look at and to mark."""

import numpy as np

from rig.body.signals import Muscle, SignalSpec
from rig.formats.clocks import segmented
from rig.recording.paths import marks_path
from rig.streams import Channel, StreamInfo
from support.coupled import RATE_HZ, coupled_signals
from support.recordings import stream, write_recording

CAP = ["Fz", "FC1", "FC2", "C3", "Cz", "C4", "CP1", "CP2", "Pz"]
HEADER = "mark,name,start_s,stop_s,onset_s,note\n"


def write_session(path, spoil=lambda signals: None, **meta):
    """Five trials of 8 s, 10 s apart. The second was discarded, and 41 to 43 s were lost."""
    signals = coupled_signals(52, cap=CAP)
    signals["EMG2"] = 1e-6 * np.random.default_rng(1).standard_normal(len(signals["EMG"]))
    signals["Pz"][:] = 0
    signals["C3"][round(25.4 * RATE_HZ) : round(25.6 * RATE_HZ)] += 2e-3
    spoil(signals)
    timing = segmented([(0, 0.0), (20500, 43.0)], 26000, RATE_HZ, "unplugged")
    torque = 8 * np.clip(np.arange(5400) / 100 % 10 - 3, 0, 1) * (np.arange(5400) % 1000 < 950)
    cell = StreamInfo((Channel("T", "torque", "Nm"),), 100, "float64")
    streams = {
        "eeg": stream(signals, RATE_HZ, timing=timing),
        "cell": (cell, torque[:, None], None),
    }
    trials = [{"start": t + 1.0, "onset_time": t + 3.0, "stop": t + 9.0} for t in range(0, 50, 10)]
    trials[1] |= {"valid": False, "outcome": "left_band"}
    events = [{"time": t["onset_time"], "name": "onset", "code": 5} for t in trials]
    spec = SignalSpec(
        stream="cell", channels=("T",), matrix=((1.0,),), components=("abduction",), unit="Nm"
    )
    usual = {
        "side": "right",
        "mains_hz": 50.0,
        "analyses": ["mplv"],
        "signals": {"torque": spec},
        "muscles": [Muscle(name="deltoid", stream="eeg", channels=("EMG", "EMG2"))],
        "bad_channels": {"eeg": ["Fz"]},
    }
    return write_recording(path, streams, trials, events, **(usual | meta))


def mark(path, *rows):
    marks_path(path).write_text(HEADER + "\n".join(rows) + "\n", encoding="utf-8")
    return path
