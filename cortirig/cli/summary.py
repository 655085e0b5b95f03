"""What `info` says of a recording, as JSON and for people."""

import json
from collections import Counter
from dataclasses import asdict
from typing import Any

from cortirig.cli.common import print_table, say
from rig.body.channel_kinds import EVIDENCE_WORDS
from rig.quality import assess
from rig.recording.calibration import Calibration
from rig.recording.meta import Meta
from rig.recording.reader import Recording
from rig.study.blinding import blinded
from rig.words import listed

_TOO_LONG = {"rig", "protocol_source", "signals"}
_MOST_NAMES = 12


def summarise(recording: Recording) -> dict[str, Any]:
    quality = asdict(assessed := assess(recording))
    streams = {stream["name"]: stream for stream in quality.pop("streams")}
    for name, stream in recording.streams.items():
        span = stream.times_of([0, len(stream)]).tolist()
        streams[name] |= {
            "channel_names": stream.channels,
            "channel_kinds": [channel.kind for channel in stream.info.channels],
            "channel_units": [channel.unit for channel in stream.info.channels],
            "duration_s": span[1] - span[0],
        }
    summary = {
        **blinded(recording.meta).model_dump(exclude=_TOO_LONG),
        "format_version": recording.format_version,
        "streams": streams,
        "events": {str(k): int(n) for k, n in recording.events.stream.value_counts().items()},
        "event_names": _event_names(recording),
        "trials": {
            "attempts": len(recording.trials),
            "valid": quality.pop("trials_valid"),
            "planned": quality.pop("trials_planned"),
            "outcomes": quality.pop("outcomes"),
            "not_counted": quality.pop("not_counted"),
            "text": assessed.trials_sentence,
        },
        "quality": {**quality, "usable": quality["status"] != "fail"},
    }
    # JSON has no NaN.
    return json.loads(json.dumps(summary), parse_constant=lambda constant: None)


def _event_names(recording: Recording) -> dict[str, int]:
    """Of an imported file. A session lists each trigger once per device, and has its trials."""
    events = recording.events if recording.meta.sources else recording.events[:0]
    pairs = zip(events["name"], events["code"], strict=True)
    return dict(Counter(name or str(code) for name, code in pairs).most_common())


def _first_few(items: list[str]) -> str:
    more = len(items) - _MOST_NAMES
    return ", ".join(items[:_MOST_NAMES]) + (f" and {more} more" if more > 0 else "")


def _show_names(summary: dict[str, Any]) -> None:
    """What --emg, --pair and --event can be given."""
    by_kind: dict[str, list[str]] = {}
    for stream in summary["streams"].values():
        for name, kind in zip(stream["channel_names"], stream["channel_kinds"], strict=True):
            by_kind.setdefault(kind, []).append(name)
    for kind, names in by_kind.items():
        say(f"Channels of kind {kind} ({len(names)}): {_first_few(names)}")
    _show_evidence(summary)
    if counts := summary["event_names"]:
        say(f"Events: {_first_few([f'{name} ({n})' for name, n in counts.items()])}")
    say("")


def _show_evidence(summary: dict[str, Any]) -> None:
    """For an imported file, show what decided the channels' kinds and units."""
    groups: dict[tuple[str, ...], list[str]] = {}
    words: dict[Any, str] = EVIDENCE_WORDS
    for stream_name, stream in summary["streams"].items():
        evidence = summary["channel_evidence"].get(stream_name, {})
        columns = (stream[key] for key in ("channel_names", "channel_kinds", "channel_units"))
        for name, kind, unit in zip(*columns, strict=True):
            if name in evidence:
                kind_from, unit_from = (words.get(evidence[name][k], "-") for k in ("kind", "unit"))
                key = (kind, kind_from, unit or "-", unit_from if unit else "-")
                groups.setdefault(key, []).append(name)
    if groups:
        say("")
        print_table(
            ["Channels", "Kind", "Kind is from", "Unit", "Unit is from"],
            [[listed(names, 4), *key] for key, names in groups.items()],
        )
        say("")


def show_summary(summary: dict[str, Any], meta: Meta) -> None:
    say(summary["file"])
    facts = [
        summary["protocol"],
        summary["participant"] and f"participant {summary['participant']}",
        summary["side"] and f"{summary['side']} arm",
        summary["visit"] is not None and f"visit {summary['visit']}",
        summary["started"] and summary["started"][:16].replace("T", " "),
        summary["ending"],
        len(summary["parts"]) > 1 and f"in {len(summary['parts'])} parts",
        summary["emulated"] and "emulated",
    ]
    if any(facts):
        say(", ".join(fact for fact in facts if fact))
    say("")
    streams = summary["streams"].values()
    print_table(
        ["Stream", "Channels", "Hz", "Samples", "Seconds", "Gaps", "Clock", "Residual", "Events"],
        [
            [
                s["name"],
                s["channels"],
                f"{s['rate']:g}",
                s["samples"],
                f"{s['duration_s']:.1f}",
                len(s["gaps"]),
                s["alignment"].replace("_", " "),
                "-" if s["sync_residual_ms"] is None else f"{s['sync_residual_ms']:.2f} ms",
                summary["events"].get(s["name"], 0),
            ]
            for s in streams
        ],
    )
    say("")
    _show_names(summary)
    for stream in streams:
        for gap in stream["gaps"][:10]:
            say(
                f"Gap in {stream['name']} at {gap['time']:.1f} s, "
                f"{gap['duration_s']:.3f} s long: {gap['reason']}"
            )
    if summary["trials"]["attempts"]:
        say(summary["trials"]["text"])
    for line in Calibration.of(meta).lines():
        say(line)
    for warning in summary["warnings"]:
        say(f"Warning: {warning}")
    say(summary["quality"]["verdict"])
    for finding in summary["quality"]["findings"]:
        say(f"  - {finding['text']}")
