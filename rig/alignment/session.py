"""Align a whole session: choose the best evidence for every run of every stream."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from rig.alignment import direct
from rig.alignment.evidence import Break, Shared, StreamEvidence
from rig.alignment.host import HostView, view_from_host
from rig.alignment.placement import SILENT_LOSS, Placement, gaps_of, rank
from rig.alignment.reference import CommonClock, common_clock
from rig.alignment.refusal import CannotAlignError
from rig.alignment.runs import split_into_runs
from rig.alignment.summary import quality_warnings, timing_of
from rig.alignment.timing import Timing
from rig.errors import CortirigError

_SMALL_LOSS_S = 0.004  # larger losses in the reference show against the host's clock


@dataclass(frozen=True)
class SessionAlignment:
    """The result of `align_session`.

    Attributes:
        timings: The mapping to the common clock, by stream name.
        warnings: What could not be aligned well, and why.
    """

    timings: dict[str, Timing]
    warnings: list[str]
    _clock: CommonClock = field(repr=False)

    def to_common(self, host_times: ArrayLike) -> np.ndarray:
        """Convert times on the computer's clock to the common clock.

        Args:
            host_times: Times in seconds, of any shape. NaN stays NaN.
        """
        return self._clock.from_host(host_times)


def align_session(
    streams: Sequence[StreamEvidence], sent_sync_times: ArrayLike, reference: str | None
) -> SessionAlignment:
    """Put all streams of a session on one common clock.

    Poor timing information never raises an error, so that a recording can always be finished. It
    gives a less accurate `Timing.method`, a larger uncertainty and a warning.

    Args:
        streams: The timing information of each stream.
        sent_sync_times: When each sync pulse was sent, in seconds on the computer's clock.
        reference: The stream that defines the common clock. With None, the computer's clock is
            used.
    """
    sent = np.unique(np.asarray(sent_sync_times, dtype=float))
    sent = sent[np.isfinite(sent)]
    # A fault in the numerics must not cost a session: the raw evidence is stored either way.
    attempts = [streams, [_without_pulses(s) for s in streams]]
    failures: list[str] = []
    for evidence in attempts:
        try:
            result = _Session(evidence, sent, reference).align()
        except Exception as error:
            failures.append(f"Alignment failed and fell back on a less accurate method: {error!r}.")
        else:
            return replace(result, warnings=failures + result.warnings)
    bare = [StreamEvidence(s.name, s.rate, s.samples, s.breaks, delay_s=s.delay_s) for s in streams]
    result = _Session(bare, sent, reference).align()
    return replace(result, warnings=failures + result.warnings)


def _without_pulses(stream: StreamEvidence) -> StreamEvidence:
    return replace(stream, sync_samples=np.empty(0), shared=None)


class _Session:
    def __init__(
        self, streams: Sequence[StreamEvidence], sent: np.ndarray, reference: str | None
    ) -> None:
        self.sent = sent
        self.streams = {stream.name: stream for stream in streams}
        self.views = {stream.name: self._views(stream) for stream in streams}
        self.warnings: list[str] = []
        self.refusals: dict[tuple[str, int], list[str]] = {}
        self.reference = reference if reference and self.views.get(reference) else None
        if reference is not None and self.reference is None:
            self.warnings.append(
                f"{reference} has no samples, so times follow this computer's clock instead."
            )

    def _views(self, stream: StreamEvidence) -> list[HostView]:
        return [view_from_host(run, self.sent) for run in split_into_runs(stream)]

    def align(self) -> SessionAlignment:
        self._place_streams()
        if self._blame_reference_for_small_losses():
            self._place_streams()
        for name, shared in self._shared_channels():
            self._use_shared_channel(name, shared)
        timings = {}
        for name, stream in self.streams.items():
            if not self.views[name]:
                timings[name] = replace(Timing.regular(0, stream.rate), delay_s=stream.delay_s)
                self.warnings.append(f"{name} has no samples.")
                continue
            timings[name] = self._timing(name)
            self.warnings += [note for view in self.views[name] for note in view.notes]
            self.warnings += gaps_of(self._found(name))[1]
            for view, placed in zip(self.views[name], self.placed[name], strict=True):
                reasons = self.refusals.get((name, view.run.first), [])
                self.warnings += quality_warnings(view, placed, reasons, len(self.sent) > 0)
        return SessionAlignment(timings, self.warnings, self.clock)

    def _found(self, name: str) -> Sequence[Placement]:
        """The placements whose steps have the sizes that were measured."""
        return self.reference_on_host if name == self.reference else self.placed[name]

    def _timing(self, name: str) -> Timing:
        gaps = gaps_of(self._found(name))[0]
        return timing_of(self.placed[name], gaps, is_reference=name == self.reference)

    def _place_streams(self) -> None:
        self.placed: dict[str, list[Placement]] = {}
        known = [view.best for views in self.views.values() for view in views if view.best]
        starts = [placed.span()[0] - (placed.run.stream.delay_s or 0.0) for placed in known]
        zero_s = min(starts, default=self.sent[0] if len(self.sent) else 0.0)
        if self.reference is None:
            self.clock = CommonClock.of_host(zero_s)
        else:
            views = self.views[self.reference]
            on_host = _calibrated([view.best for view in views], [view.coarse for view in views])
            self.reference_on_host = _completed(views, on_host, zero_s)
            self.clock = common_clock(self.reference_on_host)
            self.placed[self.reference] = list(self.clock.placements)
        for name, views in self.views.items():
            if name == self.reference or not views:
                continue
            coarse = [view.coarse and self.clock.adopt(view.coarse) for view in views]
            found = _calibrated([self._place_run(view) for view in views], coarse)
            delay_s = self.streams[name].delay_s or 0.0
            self.placed[name] = [p.shifted(-delay_s) for p in _completed(views, found, delay_s)]

    def _place_run(self, view: HostView) -> Placement | None:
        run = view.run
        if len(run.edges) and len(self.clock.pulses):
            try:
                return direct.by_pulses(view, self.clock)
            except CannotAlignError as refusal:
                self.refusals[run.stream.name, run.first] = [
                    f"its pulses do not match {self.reference}'s ({refusal})"
                ]
        return view.best and self.clock.adopt(view.best)

    def _blame_reference_for_small_losses(self) -> bool:
        """A stream that seems to step slightly back is really seeing the reference skip ahead."""
        if self.reference is None:
            return False
        stream, timing = self.streams[self.reference], self._timing(self.reference)
        losses: list[Break] = []
        others = [p for name in self.placed if name != self.reference for p in self.placed[name]]
        for placed in sorted(others, key=lambda placed: -placed.run.rate):
            for step in placed.steps:
                lost = round(-step.size_s * stream.rate)
                if placed.method != "ttl" or not step.is_gap or lost < 1:
                    continue
                sample = int(timing.samples_at(placed.times(step.start), stream.rate))
                new = all(abs(sample - loss.sample) > 10 * stream.rate for loss in losses)
                if new and -step.size_s < _SMALL_LOSS_S:
                    losses.append(Break(sample, SILENT_LOSS, lost))
                    self.warnings.append(
                        f"{stream.name}: {lost} samples ({-step.size_s * 1e3:.1f} ms) were lost "
                        f"without notice near sample {sample}. This is stored as a gap."
                    )
        if losses:
            self.streams[stream.name] = replace(stream, breaks=[*stream.breaks, *losses])
            self.views[stream.name] = self._views(self.streams[stream.name])
        return bool(losses)

    def _shared_channels(self) -> list[tuple[str, Shared]]:
        """Each shared channel from both sides, since either may be the one that needs it."""
        pairs = []
        for name, stream in self.streams.items():
            shared = stream.shared
            if shared is not None and shared.other != name:
                pairs.append((name, shared))
                pairs.append((shared.other, Shared(name, shared.read_other, shared.read_own)))
        usable = [
            (name, shared)
            for name, shared in pairs
            if name != self.reference and name in self.placed and shared.other in self.placed
        ]
        return sorted(usable, key=lambda pair: pair[1].other != self.reference)

    def _use_shared_channel(self, name: str, shared: Shared) -> None:
        other = self._timing(shared.other)
        gain_from = max(rank(other.method), rank("shared_channel"))
        weak = [k for k, placed in enumerate(self.placed[name]) if rank(placed.method) > gain_from]
        if not weak:
            return
        try:
            own_values, other_values = np.ravel(shared.read_own()), np.ravel(shared.read_other())
        except (CortirigError, OSError) as error:
            self.warnings.append(
                f"{name}: cannot read the channel shared with {shared.other}: {error}"
            )
            return
        other_rate = self.streams[shared.other].rate
        for k in weak:
            view = self.views[name][k]
            try:
                self.placed[name][k] = direct.by_shared_channel(
                    view, self.clock, own_values, other_values, other_rate, other
                )
            except CannotAlignError as refusal:
                self.refusals.setdefault((name, view.run.first), []).append(
                    f"the channel shared with {shared.other} did not help ({refusal})"
                )


def _calibrated(
    best: Sequence[Placement | None], coarse: Sequence[Placement | None]
) -> list[Placement | None]:
    """Take out of runs without pulses the latency that the stream's other runs reveal."""
    latencies = [
        float(np.median(rough.times(fine.knot_samples()) - fine.times(fine.knot_samples())))
        for fine, rough in zip(best, coarse, strict=True)
        if fine and rough and fine.pulses
    ]
    latency_s = float(np.median(latencies)) if latencies else 0.0
    return [p.shifted(-latency_s) if p and not p.pulses else p for p in best]


def _completed(
    views: Sequence[HostView], found: Sequence[Placement | None], zero_s: float
) -> list[Placement]:
    """Let each run with no evidence at all follow on from the one before, at the nominal rate."""
    placements: list[Placement] = []
    for view, placed in zip(views, found, strict=True):
        start_s = placements[-1].span()[1] + 1 / view.run.rate if placements else zero_s
        placements.append(placed or Placement(view.run, np.asarray, "nominal").shifted(start_s))
    return placements
