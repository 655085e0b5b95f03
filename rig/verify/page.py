"""The page with overlays, and the summary that holds no signal and names nobody."""

import base64
import io
import platform
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from rig.recording.reader import Recording
from rig.recording.stream import Stream
from rig.system.html import render_page
from rig.system.version import software_version
from rig.verify.compare import Verification
from rig.verify.continuity import channel_differences, joints
from rig.verify.findings import HEADINGS
from rig.verify.likeness import Line
from rig.verify.pair import namesakes
from rig.verify.triggers import rig_of

SUMMARY_FORMAT = {"format": "cortirig-verification", "format_version": 1}

_SHOWN_S = 0.5
_CHANNELS_SHOWN, _PLACES_SHOWN = 8, 4


@dataclass(frozen=True)
class _Panel:
    title: str
    ours: int
    theirs: int
    sample: int
    shift: int


def summary(recording: Recording, vendor: Recording, verification: Verification) -> dict[str, Any]:
    pair = verification.matching.pair

    def described(stream: Stream) -> dict[str, Any]:
        return {
            "rate_hz": stream.rate,
            "samples": len(stream),
            "dtype": stream.info.dtype,
            "channels": stream.channels,
            "gaps": len(stream.timing.gaps),
        }

    return SUMMARY_FORMAT | {
        "agrees": verification.agrees,
        "verdict": verification.verdict,
        "findings": [asdict(finding) for finding in verification.findings],
        "compared_s": verification.compared_s,
        "channels": _channel_rows(verification),
        "recording": described(pair.ours)
        | {
            "driver": _driver(recording, pair.ours),
            "software_version": recording.meta.software_version,
            "emulated": recording.meta.emulated,
        },
        "vendor": described(pair.theirs) | {"format": vendor.path.suffix.lower()},
        "software_version": software_version(),
        "system": platform.system(),
    }


def render(recording: Recording, vendor: Recording, verification: Verification) -> str:
    figures = [
        (caption, _draw(verification, panels))
        for caption, panels in (
            ("Channels of the same name, with those that differ first.", _channels(verification)),
            (
                "Around gaps, losses and differing samples, aligned before each.",
                _places(verification),
            ),
        )
        if panels
    ]
    return render_page(
        "rig",
        "verify.html",
        title=f"{recording.path.name} against {vendor.path.name}",
        verification=verification,
        headings=HEADINGS,
        figures=figures,
        channels=_channel_rows(verification),
        warnings=vendor.meta.warnings,
    )


def _driver(recording: Recording, stream: Stream) -> str | None:
    """The kind of device, without its address."""
    rig = rig_of(recording)
    return rig.address(stream.name).scheme if rig and stream.name in rig.devices else None


def _channel_rows(verification: Verification) -> list[dict[str, Any]]:
    pair = verification.matching.pair
    return [
        {
            "ours": pair.ours.channels[match.ours],
            "vendor": pair.theirs.channels[match.theirs],
            "gain": round(1 / match.fit.gain, 6),
            "compared": (
                "sample by sample" if isinstance(match.fit, Line) else "in the shared band"
            )
            + (", less the reference" if match.is_referenced else ""),
        }
        for match in verification.matching.proofs
    ]


def _channels(verification: Verification) -> list[_Panel]:
    matching = verification.matching
    pair = matching.pair
    found = {match.theirs: match.ours for match in matching.matches}
    shown = found | namesakes(pair.ours, pair.theirs)
    sound = {m.theirs for m in matching.matches if abs(m.fit.gain - 1) < 0.05}
    odd = [c for c in shown if c not in sound or found[c] != shown[c]]
    odd = [c for c in odd if not (matching.pivot and c == matching.pivot[1])]
    usual = [column for column in shown if column not in odd]
    columns = [*odd, *usual[:: max(len(usual) // _CHANNELS_SHOWN, 1)]][:_CHANNELS_SHOWN]
    middle = (matching.start + matching.stop) // 2
    return [
        _Panel(pair.ours.channels[shown[c]], shown[c], c, middle, matching.shift) for c in columns
    ]


def _places(verification: Verification) -> list[_Panel]:
    comparison, runs = verification.comparison, verification.runs
    if comparison is None or not runs:
        return []
    names, guide = comparison.pair.ours.channels, comparison.guides[0]
    breaks = sorted(joints(comparison.pair, runs, comparison.margin), key=lambda j: j.gap_at or 0)
    panels = [
        _Panel(names[guide.ours], guide.ours, guide.theirs, joint.before.stop, joint.before.shift)
        for joint in breaks[:_PLACES_SHOWN]
    ]
    for index, samples in list(channel_differences(comparison, runs).items())[:_PLACES_SHOWN]:
        match, at = comparison.matches[index], int(samples[0])
        shift = next(run.shift for run in runs if at < run.stop)
        panels.append(_Panel(names[match.ours], match.ours, match.theirs, at, shift))
    return panels


def _draw(verification: Verification, panels: list[_Panel]) -> str:
    from matplotlib.figure import Figure

    pair = verification.matching.pair
    rows = (len(panels) + 1) // 2
    height = 0.6 + 1.8 * rows
    figure = Figure(figsize=(11, height))
    figure.subplots_adjust(0.07, 0.5 / height, 0.99, 1 - 0.55 / height, 0.17, 0.45)
    for index, panel in enumerate(panels):
        axes = figure.add_subplot(rows, 2, index + 1)
        half = pair.our_samples(_SHOWN_S / 2)
        first, end = pair.inside(panel.shift)
        start, stop = max(panel.sample - half, first), min(panel.sample + half, end)
        at, x, y = pair.read(start, stop, panel.shift, [panel.ours], [panel.theirs])
        unit = pair.ours.info.channels[panel.ours].unit
        factor, unit = (1e6, "µV") if unit == "V" else (1.0, unit)
        at_ms = 1000 * (at - panel.sample) / pair.ours.rate
        for values, label, colour, width in (
            (y, "Vendor", "#e69f00", 2.6),
            (x, "Cortirig", "#0b4f8a", 0.8),
        ):
            level = np.median(values[: max(len(values) // 2, 1)])
            axes.plot(at_ms, factor * (values - level), color=colour, lw=width, label=label)
        title = f"{panel.title} at {float(pair.ours.times_of(panel.sample)):.3f} s"
        axes.set_title(title, loc="left", fontsize=10, parse_math=False)
        axes.set_ylabel(unit, parse_math=False)
        axes.set_xlabel("ms" if index >= len(panels) - 2 else "")
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*axes.get_legend_handles_labels(), loc="upper right", ncols=2, frameon=False)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110)
    return base64.b64encode(image.getvalue()).decode("ascii")
