"""One file's streams and events while they are imported, and the changes to their clock."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rig.alignment.fit import ClockFit, Jump
from rig.alignment.timing import Gap, Method, Timing
from rig.formats.source import VendorFile
from rig.recording.marks_file import EyeMark, read_marks
from rig.recording.writer import StreamWriter


@dataclass(eq=False)
class Imported:
    file: VendorFile
    streams: dict[str, StreamWriter]
    """The main one first."""
    events: pd.DataFrame

    def __post_init__(self) -> None:
        self._own_timing = self.timing(self.main)

    @property
    def name(self) -> str:
        return self.file.path.name

    @property
    def main(self) -> StreamWriter:
        return next(iter(self.streams.values()))

    @staticmethod
    def timing(stream: StreamWriter) -> Timing:
        return stream.timing or Timing.regular(stream.samples, stream.info.rate)

    def span_s(self) -> np.ndarray:
        return self._times([0, self.main.samples - 1])

    def pauses_s(self) -> list[float]:
        """The middle of each gap."""
        return self._times([gap.sample - 0.5 for gap in self.timing(self.main).gaps]).tolist()

    def pause_within(self, jump: Jump) -> float | None:
        """A known gap that can explain a jump, by being that much longer or shorter."""
        for gap in self.timing(self.main).gaps:
            before_s, after_s = self._times([gap.sample - 1, gap.sample])
            middle_s = float(before_s + after_s) / 2
            if jump.after < middle_s < jump.before and after_s + jump.size_s > before_s:
                return middle_s
        return None

    def lengthen(self, at_s: float, by_s: float, is_break: bool = True) -> None:
        """Make everything after `at_s` later."""
        for stream in self.streams.values():
            timing, rate = self.timing(stream), stream.info.rate
            sample = int(np.floor(timing.samples_at(at_s, rate))) + 1
            knots, gaps = timing.knots, {gap.sample: gap for gap in timing.gaps}
            if 0 < sample < stream.samples:
                samples = np.union1d(knots[:, 0], [sample - 1, sample])
                knots = np.column_stack([samples, timing.times_of(samples, rate)])
                gap_s = float(np.diff(timing.times_of([sample - 1, sample], rate))[0]) + by_s
                reason = (
                    "samples were lost"
                    if is_break
                    else "the file that it was aligned with has a gap here"
                )
                missing = max(round(gap_s * rate) - 1, 0)
                gaps[sample] = replace(gaps.get(sample, Gap(sample, reason)), missing=missing)
            knots = knots + np.outer(knots[:, 0] >= sample, [0, by_s])
            stream.timing = replace(timing, knots=knots, gaps=tuple(map(gaps.get, sorted(gaps))))  # type: ignore[arg-type]
        self.events.loc[self.events["time"] > at_s, "time"] += by_s

    def move(self, fit: ClockFit, method: Method, uncertainty_s: float) -> None:
        """Put the file on the clock that `fit` maps to."""
        first_s, last_s = self.span_s()
        pace = float(np.diff(fit.smooth([first_s, last_s]))[0]) / (last_s - first_s)
        for stream in self.streams.values():
            timing, rate = self.timing(stream), stream.info.rate
            bends = np.clip(np.rint(timing.samples_at(fit.knots, rate)), 0, stream.samples - 1)
            samples = np.union1d(timing.knots[:, 0], bends)
            stream.timing = replace(
                timing,
                knots=np.column_stack([samples, fit.smooth(timing.times_of(samples, rate))]),
                method=method,
                residual_s=fit.residual_s,
                uncertainty_s=float(uncertainty_s),
                measured_rate=(timing.measured_rate or rate) / pace,
                pulses_matched=fit.points if method == "ttl" else 0,
            )
        self.events["time"] = fit.smooth(self.events["time"].to_numpy())

    def marks(self, others: Sequence["Imported"]) -> list[EyeMark]:
        """What was marked by eye in this file alone, on the clock that it has now."""
        taken = {
            name.casefold() for o in others for s in o.streams.values() for name in s.info.names
        }
        shared = {
            channel.casefold(): f"{name}/{channel}"
            for name, stream in self.streams.items()
            for channel in stream.info.names
            if channel.casefold() in taken
        }

        def moved(at_s: float | None) -> float | None:
            if at_s is None:
                return None
            return float(self._times([self._own_timing.samples_at(at_s, self.main.info.rate)])[0])

        return [
            replace(
                mark,
                name=mark.name
                if mark.kind in ("onset", "bad_trial", "good_trial")
                else shared.get(mark.name.casefold(), mark.name),
                start_s=moved(mark.start_s),
                stop_s=moved(mark.stop_s),
                onset_s=moved(mark.onset_s),
            )
            for mark in read_marks(self.file.path)
        ]

    def _times(self, samples: list) -> np.ndarray:
        return self.timing(self.main).times_of(samples, self.main.info.rate)
