"""LabRecorder's XDF, through pyxdf, which holds the whole file in memory."""

import gzip
import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from typing import Any

import numpy as np
import pyxdf

from rig.formats.clocks import as_stamped, counted, stamped
from rig.formats.events import TRIGGER_NAME
from rig.formats.source import NO_UNIT, Annotation, FileStream, TypedChannel, VendorFile, blocks_of
from rig.formats.stray_stamps import without_strays
from rig.streams import Channel
from rig.tables.text import read_bytes
from rig.words import listed

_MARKER_TYPE = re.compile(r"(?i)mark|event|trig|^trg$|^stim")
_NOTABLE_S = 0.02


def read(file: VendorFile) -> None:
    opener = open if file.path.suffix.lower() == ".xdf" else gzip.open
    if opener is open and read_bytes(file.path, 4) != b"XDF:":
        raise file.not_format("XDF, because it does not start with 'XDF:'")
    with _logged_errors() as errors, opener(file.path, "rb") as opened:
        streams, header = pyxdf.load_xdf(opened, dejitter_timestamps=False)
    if errors or any("footer" not in stream for stream in streams):
        file.incomplete("the file is truncated: not every stream in it is closed")
    with suppress(ValueError):
        file.started = datetime.fromisoformat(_text(_child(header, "info"), "datetime"))

    _warn_of_unrelated_clocks(file, streams)
    marker_spans: dict[str, list[tuple[float, float]]] = {}
    for stream in streams:
        info, stamps, values = stream["info"], stream["time_stamps"], stream["time_series"]
        name, rate = _text(info, "name"), float(_text(info, "nominal_srate"))
        stamps = stamps - _stated_delay_s(file, info)
        is_text = _text(info, "channel_format") == "string"
        if not len(stamps):
            file.warn(f"the stream {name!r} is empty.")
        elif is_text or _holds_markers(info, stamps, values, rate):
            source = _marker_source(name, stamps, marker_spans)
            file.annotations += [
                Annotation(float(time_s), _label(row), source=source, type=_text(info, "type"))
                for time_s, row in zip(stamps, values, strict=True)
            ]
        else:
            resets = [first for first, _ in info.get("clock_segments", [])]
            _add_signal(file, info, stamps, values, rate, resets)


def _warn_of_unrelated_clocks(file: VendorFile, streams: list[Any]) -> None:
    streams = [stream for stream in streams if len(stream["time_stamps"])]
    hosts = {_text(stream["info"], "hostname") for stream in streams}
    unmeasured = [_text(s["info"], "name") for s in streams if not len(s.get("clock_times", ()))]
    if len(hosts) > 1 and unmeasured:
        file.warn(
            f"its streams come from several computers, but it has no clock offsets for "
            f"{listed(unmeasured)}. Their times cannot be compared with those of the other streams."
        )


def _stated_delay_s(file: VendorFile, info: Any) -> float:
    """XDF's `offset_mean` is a known delay, which must be subtracted from the stream's stamps."""
    text = _text(_child(_child(info, "desc"), "synchronization"), "offset_mean")
    with suppress(ValueError):
        if (delay_s := float(text.replace(",", "."))) and np.isfinite(delay_s):
            file.warn(
                f"the stream {_text(info, 'name')!r} states a delay of {1000 * delay_s:g} ms. "
                "It was subtracted from its times, so do not give it again with --delay."
            )
            return delay_s
    return 0.0


def _plausible_stamps(
    file: VendorFile, name: str, stamps: np.ndarray, rate: float, resets: list[int]
) -> np.ndarray:
    parts = np.split(stamps, sorted(set(resets) - {0}))
    repaired = np.concatenate([without_strays(part, rate) for part in parts])
    if not np.isfinite(repaired).all():
        raise file.error(f"the stream {name!r} has too few valid timestamps to place its samples.")
    if len(strays := np.flatnonzero(repaired != stamps)):
        file.warn(
            f"{len(strays)} of the {len(stamps)} timestamps of {name!r} do not fit those around "
            f"them, the first at sample {strays[0]}. Those samples were timed by their neighbours."
            + " Check the markers in that part."
            * (len(strays) > rate)
        )
    return repaired


def _add_signal(
    file: VendorFile,
    info: Any,
    stamps: np.ndarray,
    values: np.ndarray,
    rate: float,
    resets: list[int],
) -> None:
    name = _text(info, "name")
    channels = _channels(file, info, values)
    if rate:
        stamps = _plausible_stamps(file, name, stamps, rate, resets)
        counters = [values[:, k] for k, channel in enumerate(channels) if channel.kind == "counter"]
        by_counter = counted(stamps, counters[0]) if counters and not any(resets) else None
        timing = by_counter or stamped(stamps, rate, resets)
        if timing.measured_rate and abs(timing.measured_rate / rate - 1) > 0.005:
            file.warn(
                f"{name!r} announces {rate:g} Hz but delivered {timing.measured_rate:.5g} Hz. "
                "Samples may have been lost, and frequencies computed from it are wrong."
            )
        if (timing.uncertainty_s or 0) > _NOTABLE_S:
            file.warn(
                f"the timestamps of {name!r} are uneven, so its samples may be about "
                f"{1000 * (timing.uncertainty_s or 0):.0f} ms away from markers and other streams."
            )
    else:
        timing, rate = as_stamped(stamps)
        file.warn(f"{name!r} has no regular rate. Each sample keeps its own time.")
    source = FileStream(
        channels=channels,
        rate=rate,
        dtype=values.dtype.name,
        samples=len(values),
        blocks=blocks_of(values),
        timing=timing,
        name=name,
    )
    file.sources.append(source)


def _holds_markers(info: Any, stamps: np.ndarray, values: np.ndarray, rate: float) -> bool:
    """A stream of markers may announce a rate, and still send only now and then."""
    is_typed = bool(_MARKER_TYPE.search(_text(info, "type")))
    if rate:
        inner = np.sort(stamps)[len(stamps) // 10 : len(stamps) - len(stamps) // 10]  # no strays
        return is_typed and (len(stamps) == 1 or len(inner) - 1 < rate * np.ptp(inner) / 4)
    return is_typed or (values.shape[1] == 1 and bool(np.all(values % 1 == 0)))


def _marker_source(
    name: str, stamps: np.ndarray, spans: dict[str, list[tuple[float, float]]]
) -> str:
    """Streams of one name are one restarted program, unless they overlap in time."""
    source, number = name, 1
    while any(a <= stamps.max() and stamps.min() <= b for a, b in spans.get(source, [])):
        number += 1
        source = f"{name} {number}"
    spans.setdefault(source, []).append((stamps.min(), stamps.max()))
    return source


def _label(row: Any) -> str:
    return "/".join(value if isinstance(value, str) else f"{value:.15g}" for value in row)


def _channels(file: VendorFile, info: Any, values: np.ndarray) -> list[Channel]:
    count, stream_type = values.shape[1], _text(info, "type")
    description = _child(info, "desc")
    # Some senders leave out the element that should enclose the channels.
    enclosing = _child(description, "channels") or description
    entries = enclosing.get("channel", []) if isinstance(enclosing, dict) else []
    if len(entries) != count:
        if entries:
            file.warn(
                f"the stream {_text(info, 'name')!r} describes {len(entries)} channels but has "
                f"{count}, so the descriptions were not used."
            )
        entries = [{}] * count
    channels: list[Channel] = []
    for column, entry in enumerate(entries):
        stated = _text(entry, "type")
        label = _text(entry, "label") or _text(entry, "name") or f"channel_{column + 1}"
        if (
            _MARKER_TYPE.search(stated or stream_type)
            or TRIGGER_NAME.fullmatch(label)
            or label == "triggerStream"
        ):
            if np.all(np.nan_to_num(values[:, column]) % 1 == 0):
                channels.append(Channel(label, "trigger"))
                continue
            stated = "misc"
        if stated.lower() in ("samplecounter", "counter") or label.lower() == "samplecounter":
            channels.append(Channel(label, "counter"))
            continue
        unit, scale = _text(entry, "unit") or NO_UNIT, 1.0
        if unit == "INT_16":  # a BrainAmp's raw counts
            with suppress(ValueError):
                unit, scale = "uV", float(_text(entry, "scalingfactor").replace(",", "."))
        channels.append(
            TypedChannel(label, unit=unit, scale=scale, header_type=stated, stream_type=stream_type)
        )
    return channels


def _child(element: Any, name: str) -> Any:
    found = element.get(name) if isinstance(element, dict) else None
    return (found[0] if isinstance(found, list) and found else found) or {}


def _text(element: Any, name: str) -> str:
    return str(_child(element, name) or "").strip()


@contextmanager
def _logged_errors() -> Iterator[list[logging.LogRecord]]:
    """pyxdf logs the damage that it skips, and carries on."""
    errors: list[logging.LogRecord] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record)
        return False

    logger = logging.getLogger("pyxdf.pyxdf")
    logger.addFilter(keep)
    try:
        yield errors
    finally:
        logger.removeFilter(keep)
