"""Sessions under random faults: what is called usable gets a result, and repeats make it usable."""

from collections import Counter

import numpy as np

import cortirig
from mocks.simulation import simulate
from rig.config.load import parse_rig
from rig.config.template import rig_text
from rig.operator import Command
from rig.session.observer import Observer

# Each is planned just long enough for its analyses, so that a few lost seconds matter.
TASKS = {
    "abduction-hold": {"trials": 3, "hold_s": 4, "rest_s": 1},
    "emg-hold": {"trials": 3, "hold_s": 4, "rest_s": 1, "efforts": 1, "effort_rest_s": 1},
    "wrist-cued": {"trials": 9, "rest_s": 0.5, "jitter_s": 0},
    "reach": {"trials": 9, "rest_s": 10},
}
_LENGTH_S = {"abduction-hold": 30, "emg-hold": 35, "wrist-cued": 80, "reach": 140}
_OTHER_FAULTS = ["unplug:eeg.C3", "unplug:eeg.C4", "unplug:eeg.Pz", "unplug:eeg", "skip:eeg"]


class Impatient(Observer):
    """Goes on despite every alarm that allows it."""

    def attached(self, send):
        self.send = send

    def status(self, status):
        if status.faulty_channels:
            self.send(Command("accept"))


def walk(folder, seed, tasks=tuple(TASKS)):
    """One session and its default analyses. Returns what happened."""
    random = np.random.default_rng(seed)
    task = tasks[seed % len(tasks)]
    rig = parse_rig(rig_text(task, str(random.choice(["brainproducts", "biosemi"]))))
    muscle = next(m for m in rig.muscle_list() if m.arm in ("tested", "right"))
    kinds = [f"unplug:{muscle.name}", f"loose:{muscle.name}"] * 3 * (muscle.stream == "eeg")
    kinds += _OTHER_FAULTS
    faults = [
        f"{random.choice(kinds)}@{random.uniform(3, _LENGTH_S[task]):.2f}"
        f"+{random.choice([0.3, 1, 3, 8, 15, 1000], p=[0.1, 0.1, 0.3, 0.2, 0.15, 0.15])}"
        for _ in range(random.integers(1, 4))
    ]
    # A device that never returns would be waited for without end.
    faults = [f.replace("+1000", "+20") if f.split("@")[0].endswith(":eeg") else f for f in faults]
    is_impatient = random.random() < 0.35
    outcome = simulate(
        task,
        folder / "s.h5",
        rig=rig,
        seed=seed,
        settings={**TASKS[task], "instructions_s": 0},
        faults=faults,
        observers=[Impatient()] * is_impatient,
    )
    quality, warnings = outcome.quality, outcome.meta.warnings
    story = f"{task}, {faults}: {quality.findings} {quality.clean_sentence} {quality.outcomes}"
    counts = Counter({quality.status: 1, "repeated": quality.outcomes.get("channel_fault", 0)})
    went_on = any("went on despite" in text or "The task continues" in text for text in warnings)
    if not went_on and outcome.meta.ending == "completed":
        counts["all repeated"] += 1
        assert quality.usable, f"Its faulty trials were repeated, yet it is not usable. {story}"
    for method in outcome.meta.analyses if quality.usable else ():
        try:
            with cortirig.Analyzer(outcome.path) as analyzer:
                measures = analyzer.compute(method).measures
        except cortirig.CortirigError as error:
            raise AssertionError(f"It is usable, but {method} says: {error} {story}") from error
        muscles = set(measures.muscle.dropna()) - {""}
        assert not muscles or muscle.name in muscles, f"{method} used {muscles}. {story}"
        counts["results"] += 1
    return counts
