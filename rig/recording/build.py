"""Build a recording's finished file from its journal, and from the file that it goes on from."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from rig.alignment import SessionAlignment, Shared, align_session
from rig.config.channels import split_reference
from rig.recording import entries
from rig.recording.assembly import StreamAssembly
from rig.recording.entries import Began, Declared, GapEntry, JournalEntry, Marked, StoredGap, Warned
from rig.recording.journal import Damage, SampleRecord, unreadable
from rig.recording.log import SessionLog, new_records
from rig.recording.log_tables import Received, light_changes, make_tables
from rig.recording.meta import Meta, sound_values
from rig.recording.reader import open_recording
from rig.recording.writer import RecordingWriter
from rig.streams import StreamInfo
from rig.system.progress import Progress


class Builder:
    """Markers and gaps enter the stored log by stream name and `stored` index."""

    def __init__(self, writer: RecordingWriter, log: SessionLog) -> None:
        self.writer = writer
        self.log = log
        self.met_damage = False
        """Whether anything but the torn end of a part was unreadable."""
        self._streams: dict[str, StreamAssembly] = {}
        self._names: dict[int, str] = {}
        self._markers: list[Marked] = []
        self._early_damage = ""
        self._lost_stream = False

    def inherit(self, path: Path) -> None:
        with open_recording(path) as earlier:
            for entry in self.log.entries(Declared):
                if entry.name in earlier.streams and entry.name not in self._streams:
                    gaps = [e for e in self.log.entries(StoredGap) if e.name == entry.name]
                    self._assembly(entry).inherit(earlier.streams[entry.name], gaps)

    def read(self, journal: BinaryIO, progress: Progress) -> None:
        size = journal.seek(0, os.SEEK_END) or 1
        for count, record in enumerate(new_records(journal, self.log.part_ids)):
            if count % 500 == 0:
                progress("Finishing the recording", journal.tell() / size)
            if isinstance(record, Damage):
                if not record.is_torn:
                    self._note_damage(f"{record.size} bytes of the journal were damaged")
                continue
            if isinstance(record, Began):
                self._end_part()
            if isinstance(record, SampleRecord):
                self._take_samples(record)
            else:
                self._take_entry(record)
        self._end_part()
        if not self.log.parts:
            raise unreadable(journal)
        if self._early_damage:
            self.log.add(Warned(f"{self._early_damage} at its beginning. A part may be missing."))

    def finish(self) -> None:
        meta = self.writer.meta = self.log.meta()
        if self.met_damage and not meta.started:
            meta.warnings.append(
                "The session's description was lost: its participant, arm, protocol and "
                "calibration, and whether it was a rehearsal."
            )
        devices = self.log.parts[0].head.devices
        order = {name: place for place, name in enumerate(devices)}
        names = sorted(self._streams, key=lambda name: (order.get(name, len(order)), name))
        streams = [self._streams[name] for name in names]
        self.writer.order_streams(names)
        meta.reference_stream = _reference(streams)
        for stream in streams:
            stream.writer.set_array("arrivals", stream.arrivals)
        try:
            self._align_and_tabulate(meta, streams)
        except (OSError, MemoryError):
            raise
        except Exception as error:  # Whatever a lab's code has logged, the samples get their file.
            self.met_damage = True
            meta.warnings += [entry.text for entry in self.log.entries(Warned)]
            meta.warnings.append(
                f"The samples are stored, but their alignment or the tables may be missing "
                f"({error!r:.200}). The journal is kept."
            )
        self.writer.set_log([entry.tagged() for entry in self._stored_log()])

    def _align_and_tabulate(self, meta: Meta, streams: list[StreamAssembly]) -> None:
        markers = self.log.entries(Marked)
        edges = {s.name: s.edges([m for m in markers if m.name == s.name]) for s in streams}
        alignment = align_session(
            [s.evidence(edges[s.name], self._shared(s)) for s in streams],
            [entry.time for entry in self.log.entries(entries.SyncSent)],
            meta.reference_stream,
        )
        received, light_times = [], None
        for stream in streams:
            stream.writer.timing = alignment.timings[stream.name]
            found = edges[stream.name]
            times = _trigger_times(stream, [edge.sample for edge in found])
            received += [
                Received(time, stream.name, edge.sample, edge.code, is_sync=edge.is_sync)
                for time, edge in zip(times, found, strict=True)
            ]
            for channel in stream.info.channels:
                if channel.kind == "photodiode" and stream.writer.samples:
                    changes = light_changes(stream.column(channel.name))
                    light_times = stream.writer.timing.times_of(changes, stream.info.rate)
        received += [self._as_text(m, alignment) for m in markers if self._is_text(m)]
        for name, table in make_tables(
            self.log, received, alignment.to_common, light_times
        ).items():
            self.writer.set_table(name, table)
        self._describe(meta, alignment)

    def _assembly(self, declared: Declared) -> StreamAssembly:
        name = declared.name
        if name not in self._streams:
            writer = self.writer.add_stream(name, StreamInfo.from_json(declared.info))
            self._streams[name] = StreamAssembly(declared, writer)
        return self._streams[name]

    def _take_samples(self, record: SampleRecord) -> None:
        stream = self._streams.get(self._names.get(record.stream_id, ""))
        if stream and stream.add(record):
            self.log.add(record)
        elif stream is None and not self._lost_stream:
            self._lost_stream = True
            self._note_damage("A device's description was lost, and with it all of its samples,")
        elif not self.met_damage:
            self._note_damage("Samples in the journal do not fit their stream")

    def _take_entry(self, entry: JournalEntry) -> None:
        if isinstance(entry, Declared):
            self._names[entry.id] = entry.name
            if entry.info["rate"]:
                self._assembly(entry).begin_part()
        if not isinstance(entry, GapEntry | Marked):
            self.log.add(entry)
        elif (name := self._names.get(entry.id)) is None:
            return
        elif isinstance(entry, Marked):
            self._markers.append(replace(entry, name=name))
        elif name in self._streams:
            self._streams[name].expect_gap(entry)

    def _end_part(self) -> None:
        for marker in self._markers:
            stream = self._streams.get(marker.name)
            stored = stream.stored_index(marker.sample) if stream else -1
            if stored is not None:
                self.log.add(replace(marker, stored=stored))
        self._names, self._markers = {}, []

    def _note_damage(self, what: str) -> None:
        self.met_damage = True
        if self.log.parts:
            at_s = self.log.parts[-1].stop
            text = f"{what} near {at_s:.1f} s. Lost samples are stored as gaps; events may be lost."
            self.log.add(Warned(text))
        else:
            self._early_damage = what

    def _shared(self, stream: StreamAssembly) -> Shared | None:
        if not stream.declared.shared:
            return None
        own, reference = stream.declared.shared
        device, channel = split_reference(reference)
        if device not in self._streams:
            return None
        return Shared(
            device, partial(stream.column, own), partial(self._streams[device].column, channel)
        )

    def _is_text(self, marker: Marked) -> bool:
        """Markers with a code on a sampled stream are among its edges already."""
        return not marker.code or marker.name not in self._streams

    def _as_text(self, marker: Marked, alignment: SessionAlignment) -> Received:
        if stream := self._streams.get(marker.name):
            time = _trigger_times(stream, [marker.stored])[0]
        else:
            time = float(alignment.to_common([marker.time])[0])
        return Received(time, marker.name, marker.stored, marker.code, marker.text)

    def _describe(self, meta: Meta, alignment: SessionAlignment) -> None:
        to_common = alignment.to_common
        if self.log.parts[0].head.continues:
            meta.warnings.append(
                "This recording continues an earlier part of the session, which is in another file."
            )
        for part in self.log.parts:
            start, stop = to_common([part.start, part.stop]).tolist()
            meta.parts.append(
                {"started": part.head.started, "start": start, "stop": stop, "ending": part.ending}
            )
            if part.ending == "interrupted":
                meta.warnings.append(
                    f"The recording was cut off at {stop:.1f} s. At most the last 0.25 s before "
                    "the cut are missing (more if the disk was stalling), and a trial that was "
                    "under way is marked as interrupted."
                )
        meta.warnings += [entry.text for entry in self.log.entries(Warned)]
        meta.warnings += [
            f"The trials' column {name} is named like a time point but does not contain one, so "
            "it is stored as it was given. End the name of a duration in _s."
            for name in sorted(self.log.duration_columns())
        ]
        meta.warnings = list(dict.fromkeys(meta.warnings + alignment.warnings))
        for measured in self.log.entries(entries.StoredImpedances):
            meta.impedances_ohm[measured.device] = measured.ohms
        for entry in self.log.entries(entries.MetaValues):
            if meta.truth and (truth := sound_values(entry.values)[0].get("truth")):
                times: dict[str, Any] = {
                    name: to_common(np.array(true, dtype=float) - entry.origin).tolist()
                    for name, true in truth.get("times", {}).items()
                }
                meta.truth = {**truth, "times": times}

    def _stored_log(self) -> list[JournalEntry]:
        kept = [
            entry for entry in self.log.entries(JournalEntry) if not isinstance(entry, StoredGap)
        ]
        for name, stream in self._streams.items():
            kept += [StoredGap(name, b.sample, b.reason, b.missing) for b in stream.breaks]
        return kept


def _reference(streams: list[StreamAssembly]) -> str | None:
    """The first stream with EEG, or else the fastest."""
    filled = [stream for stream in streams if stream.writer.samples]
    with_eeg = [s for s in filled if any(channel.kind == "eeg" for channel in s.info.channels)]
    ranked = with_eeg or sorted(filled, key=lambda stream: -stream.info.rate)
    return ranked[0].name if ranked else None


def _trigger_times(stream: StreamAssembly, samples: list[int]) -> list[float]:
    """A device's delay is in its analog inputs, not in its trigger input."""
    timing = stream.writer.timing
    assert timing is not None
    return (timing.times_of(samples, stream.info.rate) + (timing.delay_s or 0.0)).tolist()
