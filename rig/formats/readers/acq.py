"""BIOPAC's AcqKnowledge files, through bioread, which holds the whole file in memory."""

import logging
import re
from itertools import pairwise
from typing import Any

from rig.formats.source import NO_UNIT, Annotation, VendorFile
from rig.formats.waveforms import Waveform, WaveformRun, add_waveforms
from rig.streams import Channel


def read(file: VendorFile) -> None:
    bioread = file.library("bioread")
    logger = logging.getLogger("bioread")  # it logs what it cannot read, and carries on
    file.held.callback(logger.setLevel, logger.level)
    logger.setLevel(logging.CRITICAL)
    with file.path.open("rb") as opened:
        header = bioread.reader.Reader.read_headers(opened)
        end = (header.data_start_offset or 0) + (header.data_length or 0)
        if file.path.stat().st_size < end:
            raise file.truncated(f"its samples should end at byte {end}")
        opened.seek(0)
        graph = bioread.reader.Reader.read(opened).datafile
    if graph.event_markers is None:
        file.incomplete("its markers cannot be read, so it may be truncated")
    markers, rate = graph.event_markers or [], graph.samples_per_second
    if markers and markers[0].type_code == "apnd" and (origin := markers[0].sample_index) >= 2**31:
        for marker in markers:  # some files count from elsewhere than their first segment
            marker.sample_index = (marker.sample_index - origin) % 2**32
    shifts_s = _segments(file, markers, rate)
    waveforms = []
    for each in graph.channels:
        values, divider = each.raw_data, each.frequency_divider
        firsts = [-(-sample // divider) for sample in shifts_s]
        runs = [
            WaveformRun.of(first * divider / rate + shift_s, values[first:end])
            for (first, end), shift_s in zip(
                pairwise([*firsts, len(values)]), shifts_s.values(), strict=True
            )
        ]
        scale, offset = float(each.raw_scale_factor), float(each.raw_offset)
        channel = Channel(each.name.strip(), "misc", each.units.strip() or NO_UNIT, scale, offset)
        waveforms.append(Waveform(channel, rate / divider, values.dtype.name, runs))
    add_waveforms(file, waveforms)
    for marker in markers:
        shift_s = [s for at, s in shifts_s.items() if at <= max(marker.sample_index, 0)][-1]
        kind = str(marker.type or "") if marker.type_code else ""
        time_s = marker.sample_index / rate + shift_s
        file.annotations.append(Annotation(time_s, marker.text or kind or "marker", type=kind))
    file.started = graph.earliest_marker_created_at


def _segments(file: VendorFile, markers: list[Any], rate: float) -> dict[int, float]:
    """The first sample of each appended segment, with the pauses before it added up."""
    appended = [
        marker
        for marker in markers
        if marker.type_code == "apnd"
        or (marker.type_code is None and re.fullmatch(r"Segment \d+", marker.text))
    ]
    began = next((m.date_created_utc for m in appended if m.sample_index == 0), None)
    shifts_s, untimed = {0: 0.0}, 0
    for marker in sorted(appended, key=lambda marker: marker.sample_index):
        if marker.sample_index > 0:
            shift_s = max(shifts_s.values())
            if began and marker.date_created_utc:
                elapsed_s = (marker.date_created_utc - began).total_seconds()
                shift_s = max(shift_s, elapsed_s - marker.sample_index / rate)
            else:
                untimed += 1
            shifts_s[marker.sample_index] = shift_s
    if untimed:
        file.warn(
            f"recording was paused in {untimed} places, for lengths that the file does not give. "
            "Each is stored as a gap."
        )
    return shifts_s
