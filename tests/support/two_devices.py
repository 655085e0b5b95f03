"""A session whose every value is a known function of time, with a gap in the EEG at 4 s."""

import numpy as np
import pandas as pd

from rig.alignment.timing import Gap, Timing
from rig.body.signals import SignalSpec
from rig.recording.meta import Meta
from rig.recording.writer import RecordingWriter
from rig.streams import Channel, StreamInfo

RATE = 512
EEG_S = np.arange(10 * RATE) / RATE + 2.0 * (np.arange(10 * RATE) >= 4 * RATE)
NOTE = '=HYPERLINK("x")\tMrs Ødegård, tired\nMk9=Stimulus,S 99,1,1,0'


def force_n(times_s):
    return 20 + 10 * np.sin(2 * np.pi * 7 * times_s)


def angle_deg(times_s):
    return 45 + 30 * np.cos(2 * np.pi * 0.4 * times_s)


def emg_v(times_s):
    return 2e-4 * np.sin(2 * np.pi * 90 * times_s)


def write_session(path, **meta):
    status = np.full(len(EEG_S), 0x98FF00)
    status[512:517] |= 2
    status[3072:3077] |= 3
    for at in (100, 514, 900):
        status[at : at + 5] |= 128
    eeg = [np.arange(len(EEG_S)) % 100, -(np.arange(len(EEG_S)) % 70), emg_v(EEG_S) * 1e8, status]
    eeg_channels = (
        Channel("C3", "eeg", "V", 1e-6),
        Channel("C4", "eeg", "V", 1e-6),
        Channel("EXG1", "emg", "V", 1e-8),
        Channel("Status", "trigger"),
    )
    sensor_s = -0.5 + np.arange(2600) / 200 * (1 + 200e-6)
    sensor_channels = (Channel("force", "force", "N"), Channel("elbow", "angle", "deg"))
    torque = SignalSpec(
        stream="sensor",
        channels=("force",),
        matrix=((0.25,),),
        components=("shoulder_abduction",),
        unit="Nm",
    )
    usual = {
        "participant": "P-01",
        "side": "right",
        "visit": 1,
        "protocol": "abduction-hold",
        "started": "2025-03-04T10:20:30+01:00",
        "mains_hz": 50,
        "reference_stream": "eeg",
        "signals": {"torque": torque},
        "bad_channels": {"eeg": ["C4"]},
    }
    with RecordingWriter(path, Meta(**usual | meta)) as writer:
        stream = writer.add_stream("eeg", StreamInfo(eeg_channels, RATE, "int32"))
        stream.append(np.rint(np.column_stack(eeg)))
        knots = np.array([(at, EEG_S[at]) for at in (0, 2047, 2048, len(EEG_S) - 1)])
        stream.timing = Timing(knots, "reference", (Gap(2048, "lost", 1024),))
        stream = writer.add_stream("sensor", StreamInfo(sensor_channels, 200, "float64"))
        stream.append(np.column_stack([force_n(sensor_s), angle_deg(sensor_s)]))
        stream.timing = Timing(np.array([(0, sensor_s[0]), (2599, sensor_s[-1])]), "ttl")
        events = [
            (0.996, "protocol", -1, 2, "hold"),
            (1.0, "eeg", 512, 2, "hold"),
            (1.003, "sensor", 301, 2, "hold"),
            (2.5, "operator", -1, 0, f"note: {NOTE}"),
            (2.75, "operator", -1, 0, "bad_channel: eeg.C4"),
            (3.0, "protocol", -1, 5, "onset"),  # which no device received
            (7.997, "protocol", -1, 3, "completed"),
            (8.0, "eeg", 3072, 3, "completed"),
        ]
        columns = ["time", "stream", "sample", "code", "name"]
        writer.set_table("events", pd.DataFrame(events, columns=columns))
        trials = {
            "start": [0.5, 6.5],
            "stop": [3.5, 8.0],
            "condition": "hold",
            "valid": [False, True],
            "outcome": ["left_band", "completed"],
            "number": 1,
            "hold_time": [np.nan, 7.0],
        }
        writer.set_table("trials", pd.DataFrame(trials))
        writer.set_table(
            "sync", pd.DataFrame({"time": 0.0, "stream": "eeg", "sample": [100, 514, 900]})
        )
    return path
