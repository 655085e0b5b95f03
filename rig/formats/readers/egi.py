"""EGI's .mff, which is a folder."""

import io
from collections.abc import Iterator
from contextlib import redirect_stdout
from dataclasses import replace

import mne
import numpy as np

from rig.formats.clocks import segmented
from rig.formats.readers.from_mne import add_raw, channels_of
from rig.formats.source import VendorFile, spans
from rig.tables.text import read_bytes


def read(file: VendorFile) -> None:
    path = file.path
    if not path.is_dir():
        raise file.error("an .mff recording is a folder. If this is its archive, unpack it.")
    for name in ("info.xml", "signal1.bin", "epochs.xml", "sensorLayout.xml"):
        if not (path / name).is_file():
            raise file.error(f"the file {name} is missing from it. Copy the whole folder again.")
    if (path / "categories.xml").is_file() and b"Average" in read_bytes(path / "categories.xml"):
        raise file.error("it holds averages. Import the continuous recording instead.")
    file.library("mffpy")
    with redirect_stdout(io.StringIO()):  # mffpy prints what it misses
        raw = mne.io.read_raw_egi(path, exclude=[], verbose="error")
    # MNE repeats the events as channels, and fills each pause with zeros.
    runs = list(
        zip(*(raw._raw_extras[0][key] for key in ("first_samps", "last_samps")), strict=True)
    )
    raw.drop_channels([raw.ch_names[index] for index in mne.pick_types(raw.info, stim=True)])
    channels = channels_of(raw)
    add_raw(file, raw, channels, [1.0] * len(channels), "float32")
    file.annotations = [note for note in file.annotations if note.name != "BAD_ACQ_SKIP"]

    def blocks() -> Iterator[np.ndarray]:
        for first, end in runs:
            for start, stop in spans(end - first, len(channels)):
                with redirect_stdout(io.StringIO()):
                    values = raw.get_data(start=first + start, stop=first + stop, verbose="error")
                yield values.T

    rate, firsts = raw.info["sfreq"], np.cumsum([0, *(end - first for first, end in runs)]).tolist()
    starts = [(at, first / rate) for at, (first, _) in zip(firsts, runs, strict=False)]
    timing = segmented(starts, firsts[-1], rate, "the recording was paused")
    file.sources[0] = replace(file.sources[0], samples=firsts[-1], blocks=blocks, timing=timing)
    file.started = raw.info["meas_date"]
