"""How often the measured feature passed its threshold: by trial, by block and by visit.

All of it rests on what was measured, not on what was shown, so it means the same under sham.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from analysis.sensitivity import POWER, Detectable, possible
from rig.errors import RecordingError
from rig.recording.reader import Recording, open_recording
from rig.study.catalogue import Catalogue

_FEWEST_UPDATES = 4
_ALIKE = ("feature", "chance", "window_s")


@dataclass(frozen=True)
class Success:
    updates: pd.DataFrame
    """The feedback table, of the trials that count."""
    trials: pd.DataFrame
    """`passed` is the share of a trial's usable updates, and `chance` what to expect of it."""
    nominal: float
    """The share that the threshold was set to let pass."""

    @classmethod
    def of(cls, recording: Recording, attempts: Collection[int] | None = None) -> "Success":
        """By default of every valid trial."""
        settings, table = recording.meta.settings, recording.feedback
        book = recording.trials.set_index("attempt")
        table = table[
            table["attempt"].isin(book.index[book["valid"]] if attempts is None else attempts)
        ]
        usable = table["problem"] == ""
        table = table.assign(usable=usable, passed=usable & (table["value"] >= table["threshold"]))
        every, clean = table.groupby("attempt"), table[usable].groupby("attempt")
        trials = pd.DataFrame({"withheld": 1 - every["usable"].mean()})
        trials.insert(0, "trial", book["number"])
        trials.insert(1, "block", (trials["trial"] - 1) // settings["block_trials"] + 1)
        for column in ("value", "passed", "muscle"):
            trials[column] = clean[column].mean()[clean.size() >= _FEWEST_UPDATES]
        trials["earned"] = every["passed"].mean()
        # ERD is compared with the trial's own rest; coherence, with mismatched trials.
        is_erd = settings["feature"] == "erd"
        trials["chance"] = book.get("rest_passed" if is_erd else "mismatched_passed", np.nan)
        if not is_erd:
            trials["chance"] = trials["chance"].fillna(settings["chance"])
        for column in ("rest_value", "rest_uv2") * is_erd:
            trials[column] = book.get(column, np.nan)
        return cls(table, trials.reset_index(), settings["chance"])

    @property
    def judged(self) -> pd.DataFrame:
        return self.trials.dropna(subset=["passed", "chance"])

    @property
    def p_value(self) -> float | None:
        """The larger of two: rest can be a poor control, and the threshold is only an estimate."""
        passed = self.judged["passed"].to_numpy()
        own = p_above_zero(passed - self.judged["chance"].to_numpy())
        if own is None:
            return None
        fixed = p_above_zero(passed - self.nominal)
        return max(own, float(passed[0] <= self.nominal) if fixed is None else fixed)

    def detectable(self, alpha: float) -> Detectable | None:
        """The rise of `passed` above chance that its t test finds in 80 % of sessions."""
        excess = self.judged["passed"] - self.judged["chance"]
        if self.p_value is None:
            return None
        needed_t = stats.t.isf(alpha, len(excess) - 1) + stats.t.ppf(POWER, len(excess) - 1)
        share = possible(needed_t * float(excess.sem()))
        return Detectable(share and 100 * share, "success in a further {} of the updates", "%")

    def trend(self) -> tuple[float, float] | None:
        """The change of the mean value from the first trial to the last, and its two-sided p."""
        trials = self.trials.dropna(subset=["value"])
        if len(trials) < 6:
            return None
        line = stats.linregress(trials["trial"], trials["value"])
        return float(line.slope * np.ptp(trials["trial"])), float(line.pvalue)

    def blocks(self) -> pd.DataFrame:
        groups = self.trials.drop(columns=["attempt", "trial"]).groupby("block")
        errors = groups[["value", "passed"]].sem().add_suffix("_sem")
        return groups.mean().join(errors).assign(trials=groups.size()).reset_index()

    def overall(self) -> dict[str, float]:
        judged = self.judged
        return {
            "value": self.trials["value"].mean(),
            "value_sem": self.trials["value"].sem(),
            "passed": judged["passed"].mean(),
            "passed_sem": judged["passed"].sem(),
            "chance": judged["chance"].mean(),
        }


def p_above_zero(effects: Sequence[float] | np.ndarray) -> float | None:
    """By a one-sided t test of one value per trial; None if they are too few, or all alike."""
    if len(effects) < 3 or np.ptp(effects) < 1e-12:
        return None
    return float(stats.ttest_1samp(effects, 0, alternative="greater").pvalue)


def visits(recording: Recording, own: Success) -> pd.DataFrame:
    """This session, after the like ones of the same arm that came before it in its study."""
    catalogue, meta = Catalogue.around(recording.path), recording.meta
    this, rows = catalogue.record(recording.path), []
    for record in catalogue.records if meta.participant else ():
        if (
            record.is_finished
            and (record.at_home or record.path.parent.samefile(recording.path.parent))
            and (record.protocol, record.side) == (meta.protocol, meta.side)
            and catalogue.same(record.participant, this.participant)
            and record.rehearsal == this.rehearsal
            and record.path not in catalogue.copies
            and all(record.meta.settings.get(key) == meta.settings.get(key) for key in _ALIKE)
            and (record.visit or 0, record.order) < (this.visit or 0, this.order)
            and not (record.meta.step and record.meta.step.practice)
        ):
            try:
                with open_recording(record.path) as earlier:
                    if len(earlier.feedback):
                        found = Success.of(earlier).overall()
                        rows.append({"visit": record.visit, "file": record.path.name, **found})
            except RecordingError:
                continue
    rows.sort(key=lambda row: row["visit"] or 0)
    return pd.DataFrame(
        [*rows, {"visit": meta.visit, "file": recording.path.name, **own.overall()}]
    )
