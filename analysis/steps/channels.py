"""Choose the EEG and EMG channels, and leave out those that carry no signal."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from analysis.report.words import list_text, muscle_text
from analysis.request import AnalysisError, Request
from analysis.steps.channel_survey import (
    FAULTY_SHARE,
    common_faults,
    survey_starts,
    survey_windows,
    warn_of_offsets,
    warn_of_unit,
)
from analysis.steps.intervals import Interval
from analysis.steps.marks import marked_channels
from rig.advice import to_analyse_otherwise
from rig.body import electrodes
from rig.body.sides import Side, opposite
from rig.dsp import spatial
from rig.dsp.artefacts import FLAT, Fault
from rig.dsp.electrodes import find_bad_electrodes, find_reference
from rig.dsp.muscle_faults import hum_levels, muscle_faults, usual_hum
from rig.errors import ConfigError, CortirigError, suggest
from rig.recording.stream import Stream
from rig.recording.task import task_of
from rig.streams import StreamInfo

Reference = Literal["average", "laplacian", "recorded"]

_NOTABLE_SHARE = 0.1  # of a muscle's windows; the report lists every rejected epoch anyway
_MIDLINE_M = 0.005


@dataclass(frozen=True)
class Source:
    """One signal to read: a channel, or the first of two channels minus the second."""

    name: str
    stream: Stream
    channels: tuple[str, ...]
    is_emg: bool = True


@dataclass(frozen=True)
class EegChannels:
    """The usable EEG electrodes. Rows of every EEG array follow `names`."""

    stream: Stream
    info: StreamInfo
    """The stream's layout, with the montage setting applied and EMG inputs marked as such."""
    names: list[str]
    positions: NDArray[np.float64]
    """(electrodes, 3) in metres, on the template sphere of `rig.body.electrodes`."""
    left_out: dict[str, str]
    reference: str | None = None
    """The one of `names` that is the reference and is stored as zeros, which is not a fault."""

    def row(self, site: str, weights: NDArray[np.float64] | None = None) -> int:
        """The row of the electrode at a 10-05 site; raises with the reason if there is none."""
        name = electrodes.find_electrode(self.info, site)
        if name in self.left_out:
            where = name if name == site else f"{name}, at {site},"
            raise AnalysisError(f"The electrode {where} {self.left_out[name]}.")
        if weights is not None and not weights[self.names.index(name)].any():
            raise AnalysisError(f"{name} has too few neighbours for a Laplacian.")
        return self.names.index(name)

    def rows(self, sites: Iterable[str]) -> dict[str, int]:
        """Site to row, for those of `sites` that have a usable electrode of their own."""
        found: dict[str, int] = {}
        for site in sites:
            electrodes.site_position(site)  # a misspelt site is an error, not an absence
            try:
                row = self.row(site)
            except CortirigError:
                continue
            if row not in found.values():
                found[site] = row
        return found

    def hemisphere(self, row: int) -> Side | None:
        """None on the midline."""
        x = self.positions[row, 0]
        return None if abs(x) < _MIDLINE_M else "left" if x < 0 else "right"


def choose_muscles(request: Request, intervals: Sequence[Interval]) -> list[Source]:
    """The working arm's usable muscles: `--emg`, else the recording's, else channels of kind emg.

    A muscle's faults cost the epochs in which they occur. The muscle itself is rejected if it is
    marked bad, or faulty throughout `intervals`. It is also rejected if it would cost a sound
    muscle many epochs, unless the task or `--emg` names it.
    """
    muscles = declared_muscles(request)
    shares = [_fault_share(request, muscle, intervals) for muscle in muscles]
    has_sound = any(share <= FAULTY_SHARE for _, share in shares)
    own = task_of(request.recording.meta).muscles
    usable, faults = [], []
    for muscle, (reason, share) in zip(muscles, shares, strict=True):
        is_spare = has_sound and not request.emg and muscle.name not in own
        is_left_out = share == 1 or (is_spare and share > FAULTY_SHARE)
        if is_left_out:
            request.reject("channel", muscle.name, reason)
            faults.append(f"{muscle.name} {reason}")
        else:
            usable.append(muscle)
        if _NOTABLE_SHARE <= share < 1:
            total_s = sum(one.stop_s - one.start_s for one in intervals)
            lost = f"for about {share * total_s:.0f} of {total_s:.0f} s"
            then = f"It was left out; --emg {muscle.name} analyses its good part."
            then = then if is_left_out else "That time was left out, and the rest was used."
            request.warn(f"The EMG of {muscle_text(muscle.name)} {reason} {lost}. {then}")
        elif is_left_out and muscle.name in own and min(share for _, share in shares) < 1:
            request.warn(
                f"The task's own muscle, {muscle_text(muscle.name)}, {reason} and was left out. "
                "These results are of other muscles, which the task did not ask for."
                if len(own) == 1
                else f"The EMG of {muscle_text(muscle.name)} {reason}, and was left out."
            )
    if not usable:
        if faults:
            raise AnalysisError(
                f"No EMG is usable: {'; '.join(faults)}.",
                remedy=to_analyse_otherwise("Choose another with --emg."),
            )
        raise AnalysisError(
            "The file does not say which channels are the tested arm's EMG.",
            remedy=to_analyse_otherwise(
                f"Name one, or a bipolar pair, with --emg. {suggest('', data_channels(request))}"
            ),
        )
    return usable


def choose_muscle(request: Request, intervals: Sequence[Interval], preferred: str) -> Source:
    """Choose the one muscle to analyse.

    It is the muscle from `--emg`. Without that, it is the task's own muscle, or the only one.

    Args:
        request: The method's input, as given to its `run`.
        intervals: The periods that will be analysed, in which the muscle must be usable.
        preferred: If there are still several muscles, the one whose name contains this text is
            used.
    """
    if not request.emg and (own := task_of(request.recording.meta).muscles):
        request = replace(request, emg=(own[0],))
    muscles = declared_muscles(request)
    fitting = [muscle for muscle in muscles if preferred in muscle.name.lower()]
    if len(muscles) > 1 and (request.emg or len(fitting) != 1):
        raise AnalysisError(
            f"This method takes one muscle, and there are {len(muscles)}: "
            f"{', '.join(muscle.name for muscle in muscles)}.",
            remedy=to_analyse_otherwise(
                "Name one with --emg, or two channels of a bipolar pair as --emg A,B."
            ),
        )
    narrowed = replace(request, emg=(fitting[0].name,)) if len(muscles) > 1 else request
    return choose_muscles(narrowed, intervals)[0]


def declared_muscles(request: Request, arm: Literal["tested", "other"] = "tested") -> list[Source]:
    """An arm's muscles, usable or not."""
    recording = request.recording
    if request.emg and arm == "tested":
        return [find_source(request, text, is_emg=True) for text in request.emg]
    if not recording.meta.muscles:
        return [
            Source(channel.name, stream, (channel.name,))
            for stream in recording.streams.values()
            for channel in stream.info.channels
            if channel.kind == "emg" and arm == "tested"
        ]
    fixed = any(muscle.arm in ("left", "right") for muscle in recording.meta.muscles)
    if fixed and request.side is None and arm == "tested":
        raise AnalysisError(
            "The file has EMG of both arms.",
            remedy=to_analyse_otherwise("Name the tested one with --side."),
        )
    other = request.side and opposite(request.side)
    working, resting = ("other", "tested") if request.other_arm_works else ("tested", "other")
    arms = (working, request.side) if arm == "tested" else (resting, other)
    return [
        Source(muscle.name, recording.streams[muscle.stream], muscle.channels)
        for muscle in recording.meta.muscles
        if muscle.arm in arms and muscle.stream in recording.streams
    ]


def find_source(request: Request, text: str, is_emg: bool | None = None) -> Source:
    """A muscle's name, a channel, or two channels joined by a comma.

    A channel is its name, STREAM/NAME or a 10-05 site. Unless `is_emg` says, a source counts as
    EMG when it is a voltage and neither EEG nor EOG.
    """
    for muscle in request.recording.meta.muscles:
        if (
            muscle.name.lower() == text.strip().lower()
            and muscle.stream in request.recording.streams
        ):
            return Source(muscle.name, request.recording.streams[muscle.stream], muscle.channels)
    whole = any(text in stream.channels for stream in request.recording.streams.values())
    found = [
        _find_channel(request, part.strip()) for part in ([text] if whole else text.split(","))
    ]
    stream, names = found[0][0], tuple(name for _, name in found)
    if len(names) > 2 or len(set(names)) < len(names) or found[-1][0] is not stream:
        raise ConfigError(
            f"{text} is neither one channel nor a bipolar pair of two different channels of one "
            "device. For several muscles, repeat --emg."
        )
    if is_emg is None:
        channel = stream.info.channels[stream.info.index(names[0])]
        is_emg = (
            channel.kind == "emg"
            or (channel.kind == "misc" and channel.unit == "V")
            or names[0] in _emg_inputs(request, stream)
        )
    return Source("-".join(names), stream, names, is_emg)


def source_fault(request: Request, source: Source, intervals: Sequence[Interval]) -> str | None:
    """Why a source cannot be used at any time during `intervals`, or None."""
    reason, share = _fault_share(request, source, intervals)
    return reason if share == 1 else None


def source_faults(request: Request, source: Source, values: NDArray[np.float64]) -> list[Fault]:
    """The faults in a source's own (channels, time). A live session judges by the same rule."""
    stream, mains_hz = source.stream, request.mains_hz[0] if len(request.mains_hz) == 1 else None
    channels = [stream.info.channels[stream.info.index(name)] for name in source.channels]

    def usual_hum_v() -> float | None:
        whole = Interval("file", *stream.times_of([0, len(stream)]).tolist())
        windows = survey_windows(request, stream, list(source.channels), [whole])
        return usual_hum([one for w in windows for one in hum_levels(w, stream.rate, mains_hz)])

    key = ("usual hum", stream, source.channels, mains_hz)
    hum_v = request.cache.get(key, usual_hum_v) if source.is_emg else None
    return muscle_faults(values, stream.rate, channels, mains_hz, hum_v)


def _fault_share(
    request: Request, source: Source, intervals: Sequence[Interval]
) -> tuple[str, float]:
    """A source's commonest fault, and the share of the surveyed windows that have any."""
    names = [source.stream.channels[source.stream.info.index(name)] for name in source.channels]
    marked = _marked_bad(request, source.stream)
    if reasons := [marked[name] for name in names if name in marked]:
        return reasons[0], 1.0
    windows = survey_windows(request, source.stream, names, intervals)
    faults = [found[0].reason for one in windows if (found := source_faults(request, source, one))]
    if not windows or len(faults) < len(windows):
        warn_of_offsets(request, source.stream, names if source.is_emg else [], names, windows)
    return (Counter(faults).most_common(1)[0][0], len(faults) / len(windows)) if faults else ("", 0)


def choose_eeg(
    request: Request,
    intervals: Sequence[Interval],
    without: Sequence[Source] = (),
    for_any_method: bool = False,
) -> EegChannels:
    """The placed EEG electrodes that carry a signal during `intervals`; the rest are rejected.

    Inputs that carry EMG, or belong to `without`, are never among them, whatever they are called.
    A reference that is stored as zeros is among them, unless the method's settings keep the
    recorded reference. With `for_any_method`, that setting is ignored.
    """
    streams = request.recording.streams
    layouts = {name: eeg_layout(request, stream, without) for name, stream in streams.items()}
    placed = {name: electrodes.electrode_positions(info) for name, info in layouts.items()}
    if not any(placed.values()):
        raise AnalysisError(
            "No EEG channel has a known position: none is named like an electrode (C3, Cz, ...). "
            "If the names are the cap's connector pins, name the cap, as in "
            "--set montage=biosemi128. Without EEG, only --method coherence applies."
        )
    stream = streams[max(placed, key=lambda name: len(placed[name]))]
    positions = electrodes.template_positions(placed[stream.name])
    names = list(positions)

    windows = survey_windows(request, stream, names, intervals)
    key = ("common faults", stream, *names, *survey_starts(request, stream, names, intervals))
    faults = dict(request.cache.get(key, lambda: common_faults(stream, names, windows)))
    marked = _marked_bad(request, stream)
    # A window at the end of the file can be shorter than the others.
    whole = np.array([one for one in windows if one.shape == windows[0].shape])
    reference = None
    if flat := {name for name, fault in faults.items() if fault == FLAT} - set(marked):
        rows = [k for k, name in enumerate(names) if name in flat or name not in faults | marked]
        places = np.array([positions[names[k]] for k in rows])
        if (row := find_reference(whole[:, rows], stream.rate, places)) is not None:
            reference = _keep_reference(request, names[rows[row]], faults, for_any_method)
    left_out = {name: why for name in names if (why := marked.get(name) or faults.get(name))}
    if windows and (rows := [k for k, name in enumerate(names) if name not in left_out]):
        warn_of_unit(request, whole[::4, rows])
        bad = find_bad_electrodes(whole[:, rows], stream.rate)
        left_out |= {names[rows[one.row]]: one.reason for one in bad}
    for name, reason in left_out.items():
        request.reject("channel", name, reason)
    for channel in layouts[stream.name].channels:
        if channel.kind == "eeg" and channel.name not in positions:
            request.reject("channel", channel.name, "has no position on the scalp")
    names = [name for name in names if name not in left_out]
    if not names:
        name, reason = next(iter(left_out.items()))
        raise AnalysisError(f"No EEG electrode is usable: for example, {name} {reason}.")
    warn_of_offsets(request, stream, names, list(positions), windows)
    kept = np.array([positions[name] for name in names])
    return EegChannels(stream, layouts[stream.name], names, kept, left_out, reference)


def searched_sites(
    request: Request,
    eeg: EegChannels,
    wanted: Sequence[str],
    weights: NDArray[np.float64] | None = None,
    advice: str = "",
) -> dict[str, int]:
    """Site to row, for those of `wanted` that have a signal under `weights`. There must be one."""
    rows = eeg.rows(wanted).items()
    sites = {site: row for site, row in rows if weights is None or weights[row].any()}
    absent = f"There is no usable electrode at {list_text(s for s in wanted if s not in sites)}"
    if not sites:
        raise AnalysisError(
            f"{absent}.", remedy=to_analyse_otherwise("Name others, as in --set sites=F3,P3.")
        )
    if set(wanted) - set(sites):
        request.warn(f"{absent}, so {len(sites)} of {len(wanted)} sites were searched.{advice}")
    return sites


def eeg_layout(request: Request, stream: Stream, without: Sequence[Source] = ()) -> StreamInfo:
    """A stream's layout with the montage setting applied, and EMG inputs marked as EMG."""
    emg = _emg_inputs(request, stream)
    emg.update(name for source in without if source.stream is stream for name in source.channels)
    channels = tuple(replace(c, kind="emg") if c.name in emg else c for c in stream.info.channels)
    return replace(
        stream.info, channels=channels, montage=request.settings.montage or stream.info.montage
    )


def reference_weights(
    request: Request, eeg: EegChannels, reference: Reference
) -> tuple[NDArray[np.float64], str]:
    """A square matrix that re-references the EEG, and the words for it in a Methods paragraph.

    With a Laplacian, the rows of rim electrodes are zero.
    """
    count = len(eeg.names)
    if reference == "laplacian":
        weights = np.zeros((count, count))
        rows, derivations = spatial.hjorth_laplacian(eeg.positions)
        weights[rows] = derivations
        return weights, f"transformed to a nearest-neighbour Laplacian over {count} electrodes"
    if reference == "average" and count >= spatial.FEWEST_FOR_AVERAGE:
        return spatial.average_reference(count), f"re-referenced to the mean of {count} electrodes"
    if reference == "average":
        request.warn(
            f"The EEG keeps its recorded reference: an average of only {count} electrodes would "
            "copy each one's signal into the others."
        )
    return np.eye(count), "left with its recorded reference"


def _find_channel(request: Request, text: str) -> tuple[Stream, str]:
    streams = request.recording.streams
    known = [(stream, channel) for stream in streams.values() for channel in stream.info.channels]
    wanted, site = text.lower(), electrodes.standard_name(text)
    searches = (
        [(s, c.name) for s, c in known if text in (c.name, f"{s.name}/{c.name}")],
        [(s, c.name) for s, c in known if wanted and wanted in (c.name.lower(), c.label.lower())],
        [(s, c.name) for s, c in known if site and electrodes.standard_name(c.name) == site],
    )
    for found in searches:
        if len(found) == 1:
            return found[0]
        if found:
            choices = ", ".join(f"{stream.name}/{name}" for stream, name in found)
            raise ConfigError(f"The channel {text} could be any of {choices}. Name it that way.")
    muscles = [muscle.name for muscle in request.recording.meta.muscles]
    choices = suggest(text, dict.fromkeys([*muscles, *data_channels(request)]))
    raise ConfigError(f"There is no channel {text}. {choices}")


def data_channels(request: Request) -> list[str]:
    """Names of the data channels, EEG last."""
    channels = [c for stream in request.recording.streams.values() for c in stream.info.channels]
    channels.sort(key=lambda channel: channel.kind == "eeg")
    return [channel.name for channel in channels if channel.kind not in ("trigger", "counter")]


def _emg_inputs(request: Request, stream: Stream) -> set[str]:
    muscles = request.recording.meta.muscles
    names = [name for muscle in muscles if muscle.stream == stream.name for name in muscle.channels]
    for text in request.emg:
        source = find_source(request, text, is_emg=True)
        names += source.channels if source.stream is stream else ()
    return {stream.channels[stream.info.index(name)] for name in names}


def _marked_bad(request: Request, stream: Stream) -> dict[str, str]:
    by_operator = request.recording.meta.bad_channels.get(stream.name, [])
    marked = dict.fromkeys(by_operator, "was marked bad by the operator")
    marked |= marked_channels(request.recording, stream)
    for text in request.settings.exclude:
        source = find_source(request, text, is_emg=True)
        if source.stream is stream:
            marked |= dict.fromkeys(source.channels, "was excluded by setting")
    return marked


def _keep_reference(
    request: Request, name: str, faults: dict[str, str], for_any_method: bool
) -> str | None:
    """Take the reference out of `faults` and return its name, if it will get a signal."""
    if getattr(request.settings, "reference", None) == "recorded" and not for_any_method:
        faults[name] = "is the reference, and holds only zeros"
        request.warn(
            f"The EEG is referenced to {name}, so the signal of that site shows at every other "
            "electrode. Use --set reference=average to see where it comes from."
        )
        return None
    del faults[name]
    request.warn(
        f"{name} holds only zeros, and its neighbours show that it is the reference, so it was "
        f"kept. If it is a dead channel, use --set exclude={name}."
    )
    return name
