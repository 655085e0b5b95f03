"""MNE's own format, written block by block: a high-density session does not fit in memory."""

import unicodedata
from pathlib import Path

import numpy as np

from rig.recording.lazy_raw import LazyRaw
from rig.recording.mne_view import View
from rig.system.progress import Progress

_PLAIN_LETTERS = str.maketrans(
    {"ß": "ss", "æ": "ae", "Æ": "Ae", "ø": "o", "Ø": "O", "ł": "l", "Ł": "L", "µ": "u", "°": "deg"}
)


def ascii_spelling(name: str) -> str:
    """Without accents. Letters of other scripts become their code points, such as u43c."""
    letters = unicodedata.normalize("NFKD", name.translate(_PLAIN_LETTERS))
    kept = (letter for letter in letters if not unicodedata.combining(letter))
    return "".join(c if c.isascii() else f"u{ord(c):x}" for c in kept) or "channel"


def write_fif(view: View, path: Path, progress: Progress) -> None:
    """Beyond 2 GB, MNE continues in further files beside `path`."""

    def read(start: int, stop: int) -> np.ndarray:
        progress(f"Writing {view.recording.path.name}", stop / view.samples)
        return view.read(start, stop)

    raw = LazyRaw(view.info(), view.samples, view.recording.path, read)
    raw.set_annotations(view.annotations(), emit_warning=False, verbose="error")
    raw.save(path, buffer_size_sec=5.0, verbose="error")
