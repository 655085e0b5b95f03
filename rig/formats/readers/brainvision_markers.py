"""BrainVision's marker file."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from rig.alignment.timing import Timing
from rig.formats.source import Annotation, VendorFile, header_text
from rig.tables.text import read_bytes
from rig.triggers.markers import PortMarkers
from rig.words import listed

_NUMBER = r"\s*(-?\d+(?:\.\d*)?)\s*"
# Type, description, position, size, channel and date. Some programs leave commas in the
# description, so the numbers are matched from the end of the line.
_MARKERS = (
    re.compile(rf"([^,]*),(.*),{_NUMBER},{_NUMBER},\s*-?\d{{1,4}}\s*(?:,\s*(\d{{20}}|0?))?[\s,]*"),
    re.compile(rf"([^,]*),([^,]*),{_NUMBER}(?:,(?:{_NUMBER})?(?:,[^,]*(?:,(\d{{20}}))?.*)?)?"),
)
_STRICT_MARKER = re.compile(rf"([^,]*),([^,]*),{_NUMBER},{_NUMBER},\s*-?\d+\s*,\s*(0)")
_NEW_SEGMENT = "New Segment"


@dataclass(frozen=True)
class VisionMarker:
    type: str
    description: str
    sample: float
    """Counted from 0."""
    length: float
    date: datetime | None


def header_entries(text: str) -> dict[str, str]:
    """The first value of each key, by the key in lower case. Coordinates reuse the keys Ch1..."""
    text = re.sub(r"(?ims)^\[Coordinates\].*?(?=^\[|\Z)", "", text)
    pairs = re.findall(r"(?m)^[ \t]*(\w+)[ \t]*=[ \t]*(.*?)[ \t\r]*$", text)
    return {key.lower(): value for key, value in reversed(pairs)}


def read_markers(file: VendorFile, path: Path, rate: float) -> list[VisionMarker]:
    text = header_text(read_bytes(path))
    if text.lstrip("\ufeff \r\n").startswith("<"):
        file.incomplete(f"its marker file {path.name} is XML, which cannot be read")
    # After resampling, a marker file can count in another interval than the header does.
    stated = re.search(r"(?im)^SamplingInterval *= *(\d+(?:[.,]\d+)?)", text)
    step = float(stated[1].replace(",", ".")) * 1e-6 * rate if stated else 1.0
    step = 1.0 if abs(step - 1) < 1e-4 or not step else step
    markers, faulty = [], []
    for number, line in enumerate(text.split("\n"), 1):
        if not (entry := re.match(r"(?i)\s*Mk\d+\s*=(.*)", line)):
            continue
        matches = (each.fullmatch(entry[1].strip()) for each in (_STRICT_MARKER, *_MARKERS))
        if (found := next(filter(None, matches), None)) is None:
            faulty.append(number)
            continue
        kind, description = (part.replace("\\1", ",") for part in found.group(1, 2))
        date = None
        with suppress(ValueError):
            date = datetime.strptime(found[5] or "", "%Y%m%d%H%M%S%f")
        sample, length = max(float(found[3]) - 1, 0) * step, float(found[4] or 1) * step
        markers.append(VisionMarker(kind, description, sample, length, date))
    if faulty:
        file.warn(
            f"the markers in line {listed(faulty)} of {path.name} have no valid position, and "
            "were left out."
        )
    return sorted(markers, key=lambda marker: (marker.sample, marker.type != _NEW_SEGMENT))


def segment_starts(markers: list[VisionMarker]) -> list[tuple[int, float | None]]:
    """Each New Segment marker after the first follows a pause, whose length its date tells."""
    dates: dict[int, datetime | None] = {0: None}
    dates |= {max(round(m.sample), 0): m.date for m in markers if m.type == _NEW_SEGMENT}
    first = dates[0]
    return [
        (sample, (date - first).total_seconds() if date and first else None)
        for sample, date in sorted(dates.items())
    ]


def add_markers(
    file: VendorFile, markers: list[VisionMarker], timing: Timing, rate: float, comment: str
) -> None:
    file.started = next((m.date for m in markers if m.type == _NEW_SEGMENT and m.date), None)
    if markers and markers[0].type == _NEW_SEGMENT:
        markers = markers[1:]
    times_s = timing.times_of([marker.sample for marker in markers], rate).tolist()
    notes = [
        Annotation(time_s, f"{m.type}/{m.description}", m.length / rate, type=m.type)
        for time_s, m in zip(times_s, markers, strict=True)
    ]
    _warn_of_split_codes(file, notes)
    # The format has no place for an event's name, so our exports list them in the comment.
    names = {
        int(code): name for code, name in re.findall(r"(?m)^Stimulus (\d+) is (.*\S)", comment)
    }
    file.annotations += [
        replace(note, name=names[note.code], stated_code=note.code)
        if note.code in names and note.type == "Stimulus"
        else note
        for note in notes
    ]


def _warn_of_split_codes(file: VendorFile, notes: list[Annotation]) -> None:
    """Buttons give Response markers too, so the halves of a code are reported and not joined."""
    notes = [note for note in notes if note.type in ("Stimulus", "Response")]
    markers = [(round(1e6 * note.time_s), note.name) for note in notes]
    joined = [marker for marker in PortMarkers().decode(markers) if ", " in marker.text]
    if len(joined) > 1:
        file.warn(
            f"{len(joined)} Stimulus markers have a Response on the same sample. Recorder's "
            "default Digital Port Settings split every code above 15 that way: "
            f"{joined[0].text!r} is then the code {joined[0].code}, and an event chosen by one "
            "half mixes several codes. Give all eight bits the type Stimulus there."
        )
