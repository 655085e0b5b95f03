"""Each protocol at full length on its paper's rig, judged by the amplifier's own triggers.

It simulates nearly four hours, and needs about 9 GB of temporary space. Name protocols to run
only those. Nothing here depends on the computer's speed.
"""

import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d

import mocks
from rig import Recording, open_recording

# What was measured, its values, and the least and the most that each may be.
Check = tuple[str, object, float, float]
# A trigger may wait for a screen's refresh, or for the pulse before it.
SLACK_S = 0.05


class Session:
    """`triggers` has the names and times of what the amplifier received."""

    def __init__(self, name: str, folder: str, **settings: object) -> None:
        outcome = mocks.simulate(name, Path(folder, "session.h5"), settings=settings)
        with open_recording(outcome.path) as recording:
            events, self.trials, self.meta = recording.events, recording.trials, recording.meta
            self.crossings_s = (
                goniometer_crossings_s(recording)
                if "angle" in recording.signals
                else self.meta.truth["times"]["onsets"]
            )
        received = self.triggers = events[events.stream == "eeg"]
        sent = events[(events.stream == "protocol") & (events.code > 0)]
        self.all_received = list(sent["name"]) == list(received["name"])

    def count(self, *names: str) -> int:
        return int(self.triggers.name.isin(names).sum())

    def between(self, first: str, then: str) -> np.ndarray:
        """From each trigger `first` to the next one, where that is `then`; both are patterns."""
        name = self.triggers.name
        wanted = name.str.fullmatch(then) & name.shift(fill_value="").str.fullmatch(first)
        return self.triggers.time.diff()[wanted].to_numpy()

    def onset_errors_ms(self) -> np.ndarray:
        onsets = self.triggers.time[self.triggers.name == "onset"].to_numpy()
        errors = onsets[:, None] - np.array(self.crossings_s)
        return 1000 * errors[np.arange(len(onsets)), np.abs(errors).argmin(axis=1)]


def goniometer_crossings_s(recording: Recording) -> list[float]:
    """The planted onsets leave out the limb's sway, which moves so slow a crossing by 10 ms."""
    times_s = recording.signals["angle"].times[:]
    angle_deg = uniform_filter1d(recording.signals["angle"].data[:][:, 0], 11)
    crossings_s = []
    for start in times_s.searchsorted(recording.trials.dropna(subset="onset_time").start):
        turned_deg = np.abs(angle_deg[start:] - np.median(angle_deg[start - 250 : start]))
        crossings_s.append(times_s[start + (turned_deg > 0.5).argmax()])
    return crossings_s


def about(what: str, values: np.ndarray, seconds: float) -> Check:
    return f"{what}, s", values, seconds - SLACK_S, seconds + SLACK_S


def mvt(session: Session) -> Iterator[Check]:
    result, true_nm = session.meta.result, session.meta.truth["mvt_nm"]
    yield "efforts in a direction", [len(peaks) for peaks in result["peaks_nm"].values()], 3, 8
    yield about("effort", session.between("effort", "completed"), 5)
    yield "rest and getting ready, s", session.between("completed", "effort"), 60, 65
    shares = [nm / true_nm[direction] for direction, nm in result["mvt_nm"].items()]
    yield "MVT over the unfatigued truth", shares, 0.85, 1.05


def mvt_all(session: Session) -> Iterator[Check]:
    yield "directions", len(session.meta.result["mvt_nm"]), 8, 8
    yield "maximum EMGs", len(session.meta.result["max_emg_v"]), 8, 8
    yield from mvt(session)


def hold(session: Session) -> Iterator[Check]:
    yield "good holds", session.count("completed"), 25, 25
    yield "tones less attempts", session.count("tone") - len(session.trials), 0, 0
    yield about("hold", session.between("hold", "completed"), 10)
    yield "rest, s", session.between("completed|failed", "tone"), 60 - SLACK_S, 65


def self_initiated(session: Session) -> Iterator[Check]:
    name = session.triggers.name
    good = name.where(name.str.endswith("tone")).ffill()[name == "completed"]
    yield "good training trials", (good == "training_tone").sum(), 5, 5
    yield "good trials", (good == "tone").sum(), 100, 100
    stillness = session.triggers.time.diff()[(name == "onset") & (name.shift(-1) == "hold")]
    yield "stillness of trials that went on, s", stillness, 5, 7.5
    yield about("hold", session.between("hold", "completed"), 2)
    rests = session.between("completed|failed", ".*tone")
    yield "rest, s", rests[rests < 600], 15 - SLACK_S, 20
    yield "breaks", (rests > 600).sum(), 3, 3
    yield "break, s", rests[rests > 600], 1200 - SLACK_S, 1205
    yield "onset trigger less true crossing, ms", session.onset_errors_ms(), -10, 10


def reach(session: Session) -> Iterator[Check]:
    yield "reaches", session.count("completed", "timed_out"), 50, 50
    yield "onset to target, s", session.between("onset", "completed"), 1.2, 4
    rests = session.between("completed|timed_out|failed", "cue")
    yield "rest, s", rests[rests < 60], 20, 23
    yield "breaks", (rests > 60).sum(), 4, 4
    yield "break, s", rests[rests > 60], 120, 123
    yield "onset trigger less true crossing, ms", session.onset_errors_ms(), -10, 10


def self_paced(session: Session) -> Iterator[Check]:
    yield "movement, then rest", len(session.between("move", "rest")), 16, 16
    yield "arrows", session.count("move", "rest"), 32, 32
    yield about("arrow", session.between("move|rest", "move|rest"), 20)


def cued(session: Session) -> Iterator[Check]:
    yield "up and down arrows", [session.count("move"), session.count("rest")], 60, 60
    intervals = session.between("move|rest", "move|rest")
    yield "arrow to arrow, s", intervals, 4 + 3 - SLACK_S, 4 + 5 + SLACK_S


CASES: list[tuple[str, dict[str, object], Callable[[Session], Iterator[Check]]]] = [
    ("mvt", {}, mvt),
    ("wrist-self-paced", {}, self_paced),
    ("wrist-cued", {}, cued),
    ("abduction-hold", {}, hold),
    ("reach", {}, reach),
    ("mvt", {"directions": "all"}, mvt_all),
    ("abduction-self-initiated", {}, self_initiated),
]


def main(names: list[str]) -> int:
    missed = 0
    for name, settings, checks in (case for case in CASES if case[0] in names or not names):
        began = time.process_time()
        with tempfile.TemporaryDirectory(prefix="cortirig-") as folder:
            session = Session(name, folder, **settings)
        print(
            f"{name} {settings or ''}".strip() + f": {len(session.trials)} attempts in "
            f"{session.trials.stop.max() / 60:.0f} min ({time.process_time() - began:.0f} s of CPU)"
        )
        arrived = ("every trigger arrived, in order", session.all_received, 1, 1)
        for what, measured, least, most in [arrived, *checks(session)]:
            values = np.atleast_1d(np.asarray(measured, dtype=float))
            met = bool(len(values)) and least <= values.min() and values.max() <= most
            missed += not met
            found = _span(values.min(), values.max()) if len(values) else "none"
            verdict = "met" if met else "MISSED"
            print(f"  {what}: {found} (target {_span(least, most)}) {verdict}", flush=True)
    print(f"{missed} targets missed" if missed else "All targets met")
    return int(bool(missed))


def _span(low: float, high: float) -> str:
    return " to ".join(dict.fromkeys(f"{round(value, 3):g}" for value in (low, high)))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
