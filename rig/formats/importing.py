"""Turn vendors' files into a recording."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from rig.alignment.timing import Timing
from rig.errors import ConfigError, RecordingError, suggest
from rig.formats.bids_sidecars import apply_description, apply_tables
from rig.formats.channels import AmplitudeCheck, describe
from rig.formats.events import TriggerScan, event_table
from rig.formats.file_alignment import ByFile, align_files, parse_offsets
from rig.formats.imported import Imported
from rig.formats.joins import add_joins
from rig.formats.readers import is_ours, read_vendor_file, reading
from rig.formats.source import FileStream, Options, VendorFile, given_for
from rig.recording.latency import TypedDelays, merged, parse_delays
from rig.recording.marks_file import read_marks, write_marks
from rig.recording.meta import Meta
from rig.recording.paths import marks_path
from rig.recording.reader import Recording, open_recording
from rig.recording.review import reviewed
from rig.recording.writer import RecordingWriter
from rig.streams import MAX_RATE_HZ, ChannelKind, StreamInfo
from rig.study.identity import for_import, identified
from rig.system.files import scratch_folder
from rig.system.progress import Progress, no_progress
from rig.tables.units import parse_unit
from rig.words import listed

ByChannel = str | Sequence[str] | Mapping[str, str] | None
"""For a unit, "mV" (for channels that have none), "FX=deg", "EMG*=uV", a list or a mapping."""


@contextmanager
def open_any(
    path: str | Path,
    *,
    rate: float | None = None,
    unit: ByChannel = None,
    kind: ByChannel = None,
    sample_width: int | None = None,
    beside: Sequence[Path] = (),
    reread: bool = False,
    progress: Progress = no_progress,
) -> Iterator[Recording]:
    """Open a recording, or a vendor's file as if it had been imported. Use it with `with`.

    The marks of all the files are applied.

    Args:
        path: A recording, or a vendor's file.
        rate: The sampling rate in Hz, for a text table that does not state it.
        unit: The unit of channels that do not state one, such as "mV" or "EMG1=mV".
        kind: Corrections of channel kinds, such as "Fp1=emg".
        sample_width: The bits per sample of a CNT file, 16 or 32.
        beside: The files of other devices from the same session.
        reread: As for `open_recording`. It has no effect on a vendor's file.
        progress: Called as `progress(stage, fraction)` while the work runs.
    """
    if is_ours(Path(path)):
        with open_recording(path, reread=reread) as recording:
            recording.meta = identified(recording.path, recording.meta)
            yield recording
        return
    with scratch_folder() as folder:
        out = folder / "imported.h5"
        import_files(
            [path, *beside],
            out,
            rate=rate,
            unit=unit,
            kind=kind,
            sample_width=sample_width,
            scratch=True,
            progress=progress,
        )
        with open_recording(out) as recording:
            recording.path = Path(path)  # messages and reports name the user's file
            where = f"A mark of {' or '.join(Path(each).name for each in (path, *beside))}"
            marks = [replace(mark, where=where) for mark in read_marks(out)]
            yield reviewed(recording, marks) if marks else recording


def import_files(
    paths: Sequence[str | Path],
    out: str | Path,
    *,
    rate: float | None = None,
    unit: ByChannel = None,
    kind: ByChannel = None,
    sample_width: int | None = None,
    trigger_mask: int | None = None,
    shared_channels: Sequence[str] = (),
    delay: TypedDelays = None,
    offset: ByFile = None,
    partial: bool = False,
    meta: Meta | None = None,
    overwrite: bool = False,
    scratch: bool = False,
    progress: Progress = no_progress,
) -> Path:
    """Convert the files of one session into one recording, with a stream named after each.

    Several files are put on the clock of the first one that has EEG, by their triggers or by a
    channel that they share. Warnings are kept in the recording's `meta.warnings`. The files' marks
    are copied to the recording's marks file.

    Args:
        paths: The vendors' files.
        out: The recording to write.
        rate: The sampling rate in Hz, for a text table that does not state it.
        unit: The unit of channels that do not state one, such as "mV" or "EMG1=mV".
        kind: Corrections of channel kinds, such as "Fp1=emg".
        sample_width: The bits per sample of a CNT file, 16 or 32.
        trigger_mask: A bit mask of the wired trigger lines, such as 255 for eight lines.
        shared_channels: Channels that two files both recorded, as "NAME" or "NAME=OTHER".
        delay: Known latencies of channels in ms, such as "EMG1=48".
        offset: How many seconds after the first file another starts, as "FILE=SECONDS". Use it if
            the files share no triggers or channel.
        partial: Whether to accept a truncated file.
        meta: Metadata to store, such as the participant and the tested arm.
        overwrite: Whether to replace existing output.
        scratch: Write a temporary file quickly, without compression.
        progress: Called as `progress(stage, fraction)` while the work runs.

    Returns:
        The path of the recording.
    """
    options = _options(rate, unit, kind, sample_width, trigger_mask, partial)
    files = [Path(path) for path in ([paths] if isinstance(paths, str | Path) else paths)]
    out = Path(out)
    _check_paths(files, out)
    offsets_s = parse_offsets(offset, files)
    meta = for_import(files, meta)
    with (
        RecordingWriter(out, meta, overwrite, scratch) as writer,
        ExitStack() as stack,
    ):
        vendor_files = [stack.enter_context(read_vendor_file(path, options)) for path in files]
        for file in vendor_files:
            apply_tables(file)
            add_joins(file)
        _check_channels_exist(options, vendor_files)
        _check_rate(rate, vendor_files)
        copies = [_copy(file, writer, progress) for file in vendor_files]
        main = max(copies, key=lambda copy: _has_eeg(copy.main.info))
        apply_description(main.file, writer, next(iter(main.streams)))
        layouts = {name: stream.info for name, stream in writer.streams.items()}
        typed = parse_delays(delay, layouts, writer.meta.muscles)
        writer.meta.delays_ms = merged(layouts, writer.meta.delays_ms, typed)
        align_files(copies, main, shared_channels, offsets_s)
        for stream in main.streams.values():
            if main.timing(stream).method == "nominal":
                stream.timing = replace(main.timing(stream), method="reference")
        events = pd.concat([copy.events for copy in copies], ignore_index=True)
        writer.set_table("events", events.sort_values("time", kind="stable"))
        writer.meta.started = main.file.started.isoformat() if main.file.started else None
        writer.meta.reference_stream = next(iter(main.streams))
        writer.meta.sources = [path.name for path in files]
        carrying = [] if scratch and len(files) == 1 else copies  # that one is read where it lies
        marks = [m for copy in carrying for m in copy.marks([c for c in copies if c is not copy])]
        if marks and marks_path(out).exists():
            main.file.warn(
                f"its marks were not copied, because {marks_path(out).name} already exists."
            )
            marks = []
        writer.meta.warnings += [text for file in vendor_files for text in file.warnings]
    if marks:
        write_marks(out, marks)
    return out


def _options(
    rate: float | None,
    unit: ByChannel,
    kind: ByChannel,
    sample_width: int | None,
    trigger_mask: int | None,
    partial: bool,
) -> Options:
    if rate is not None and not 0 < rate <= MAX_RATE_HZ:
        raise ConfigError(f"--rate {rate:g} is not a sampling rate. Give it in Hz, such as 2000.")
    if sample_width not in (None, 2, 4, 16, 32):
        raise ConfigError(f"--sample-width {sample_width} is not valid. Give 16 or 32 (bits).")
    if trigger_mask is not None and not 0 <= trigger_mask <= 0xFFFF:
        raise ConfigError(f"--trigger-mask {trigger_mask} is out of range. Give 0 to 65535.")
    units, kinds = _by_channel(unit, "--unit"), _by_channel(kind, "--kind")
    for text in units.values():
        parse_unit(text, "--unit")
    for text in kinds.values():
        if text.lower() not in get_args(ChannelKind):
            raise ConfigError(
                f"--kind {text} is not understood. Give CHANNEL=KIND, where KIND is one of "
                f"{', '.join(get_args(ChannelKind))}."
            )
    bits = sample_width * 8 if sample_width in (2, 4) and sample_width else sample_width
    kinds = {name: text.lower() for name, text in kinds.items()}
    unit, kind = units.pop("", None), kinds.pop("", None)
    return Options(
        rate=rate,
        unit=unit,
        units=units,
        kinds=kinds,
        kind=kind,
        sample_bits=bits,
        trigger_mask=trigger_mask,
        partial=partial,
    )


def _by_channel(given: ByChannel, option: str) -> dict[str, str]:
    """Values by channel name in lower case; a value with no name is under ""."""
    if isinstance(given, Mapping):
        return {name.casefold(): value for name, value in given.items()}
    values: dict[str, str] = {}
    for item in ",".join([given] if isinstance(given, str) else given or []).split(","):
        name, _, value = (part.strip() for part in item.rpartition("="))
        if item.strip() and values.setdefault(name.casefold(), value) != value:
            raise ConfigError(
                f"{option} gives both {values[name.casefold()]} and {value} for "
                f"{name or 'all channels'}. Name the channels, as in {option} CHANNEL={value}."
            )
    return values


def _check_paths(files: list[Path], out: Path) -> None:
    if not files:
        raise RecordingError("There is nothing to import. Name at least one file.")
    resolved = [path.resolve() for path in files]
    if out.resolve() in resolved or out.suffix.lower() not in (".h5", ".hdf5"):
        raise RecordingError(f"{out} cannot be the output. Choose a new name that ends in .h5.")
    for index, path in enumerate(resolved):
        if path in resolved[:index]:
            raise RecordingError(f"{files[index]} is named twice. Name each file once.")


def _check_channels_exist(options: Options, files: list[VendorFile]) -> None:
    channels = [c for file in files for source in file.sources for c in source.channels]
    names = [name for channel in channels for name in (channel.name, channel.label) if name]
    for option, given in (("--unit", options.units), ("--kind", options.kinds)):
        for pattern in given:
            if not any(given_for(name, {pattern: option}) for name in names):
                raise ConfigError(
                    f"{option}: there is no channel {pattern}. {suggest(pattern, names)}"
                )


def _check_rate(rate: float | None, files: list[VendorFile]) -> None:
    """Among several files, the rate is for those that state none."""
    sources = [source for file in files for source in file.sources]
    if rate and not any(abs(rate / source.rate - 1) <= 0.01 for source in sources):
        rates = listed([f"{each:g}" for each in dict.fromkeys(s.rate for s in sources)])
        raise ConfigError(
            f"--rate {rate:g} contradicts {listed([file.path.name for file in files])}, where the "
            f"rate is {rates} Hz.",
            remedy="Leave out --rate.",
        )


def _has_eeg(info: StreamInfo) -> bool:
    return any(channel.kind == "eeg" for channel in info.channels)


def _copy(file: VendorFile, writer: RecordingWriter, progress: Progress) -> Imported:
    """Write a file's streams, on its own clock."""
    with reading(file):
        described = [(source, *describe(source, file)) for source in file.sources]
    described.sort(key=lambda each: (not _has_eeg(each[1]), -each[0].rate))
    total = sum(source.samples * len(source.channels) for source in file.sources)
    names: list[str] = []
    rows: list[tuple[Any, ...]] = []
    done = 0
    for source, info, evidence in described:
        name = _stream_name(file, source, not names, writer)
        names.append(name)
        writer.meta.channel_evidence[name] = evidence
        stream, check = writer.add_stream(name, info), AmplitudeCheck(info)
        watch = TriggerScan(source, stream)
        for block in _blocks(source, file):
            stream.append(block)
            check.feed(block)
            watch.feed(block)
            done += block.size
            progress(f"Reading {file.path.name}", done / total)
        check.report(file)
        stream.info = check.without_false_limits(stream.info)
        stream.timing = source.timing or Timing.regular(stream.samples, source.rate)
        rows += watch.rows(name, file)
        pairs = zip(source.channels, info.names, strict=True)
        if bad := [stored for own, stored in pairs if own.name in file.bad_channels]:
            writer.meta.bad_channels[name] = bad

    streams = {name: writer.streams[name] for name in names}
    return Imported(file, streams, event_table(file, streams, rows))


def _blocks(source: FileStream, file: VendorFile) -> Iterator[np.ndarray]:
    """A failure to read must not be taken for the writer's failure to write."""
    blocks = source.blocks()
    while True:
        with reading(file):
            block = next(blocks, None)
        if block is None:
            return
        yield block


def _stream_name(
    file: VendorFile, source: FileStream, is_main: bool, writer: RecordingWriter
) -> str:
    name = re.sub(r"(?i)\.(fif|cdt)$", "", file.path.stem)
    if source.name and len(file.sources) > 1:
        name += f"_{source.name}"
    elif not is_main:
        name += f"_{source.rate:g}Hz"
    if name in writer.streams and is_main:
        name += f"_{file.path.suffix[1:].lower()}"
    candidates = (f"{name}_{number}" for number in range(2, len(writer.streams) + 3))
    return next(each for each in (name, *candidates) if each not in writer.streams)
