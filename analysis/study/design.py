"""Which sessions belong together, which of them count, and at which visit groups are compared."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from analysis.measures import Curve, Measure
from analysis.study.sessions import CALIBRATION, StudySession

EVERYONE = "all"
"""The one group of a study whose table names none."""

_LEAST_SHARE = 1 / 3  # of the median count; a shorter session would cost everyone their epochs
_FULL_ARM_SCORE = 66  # Fugl-Meyer
_CONTROLS = re.compile(
    r"(?<![a-z])(?<!non.)(controls?|healthy|able|unimpaired|hc|ctrl?|ctl)(?![a-z])|^con$|^healthy"
)
_PATIENTS = re.compile(
    r"(?<![a-z])(?<!non.)(?<!no.)(strokes?|patients?|cva|hemipare[a-z]+)(?![a-z])"
)


class Key(NamedTuple):
    """One measure: what, over which part of the scalp, with which muscle and in which condition."""

    measure: str
    region: str = ""
    muscle: str = ""
    condition: str = ""
    """Empty for the whole recording."""


@dataclass(eq=False)
class Entry:
    """One session under one method."""

    session: StudySession
    method: str
    folder: Path
    available: int = 0
    epochs: int = 0
    available_by_condition: dict[str, int] = field(default_factory=dict)
    is_further: bool = False
    """Whether the method runs only by default, so that its failure is only a warning."""
    group: str | None = None
    left_out: str | None = None
    """Why it is in the table but in no test."""
    is_main: bool = True
    """Whether it stands for its person at its visit, when there are other steps or arms."""
    measures: dict[Key, Measure] = field(default_factory=dict)
    more_scores: dict[str, float | None] = field(default_factory=dict)
    """The visit's clinical scores apart from Fugl-Meyer's, by their column."""
    curves: list[Curve] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)
    """What must be the same for sessions to be comparable."""
    significant: bool | None = None
    warnings: list[str] = field(default_factory=list)
    plain_warnings: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    """Their kinds."""
    nuisances: dict[str, float] = field(default_factory=dict)
    methods_text: str = ""
    settings: dict[str, Any] = field(default_factory=dict)
    provenance: dict[str, Any] = field(default_factory=dict)

    @property
    def on_lesion_side(self) -> bool:
        return self.session.arm == "non-paretic"

    @property
    def visit_key(self) -> tuple[object, ...]:
        """What the steps of one visit have in common."""
        return self.session.participant, self.session.visit, self.session.side

    def value(self, key: Key) -> float | None:
        """Of a measure, or of a clinical score."""
        if key in self.measures:
            return self.measures[key].value
        return ({"fugl_meyer": self.session.fugl_meyer} | self.more_scores).get(key.measure)


@dataclass
class Sample:
    """The sessions that are analysed alike and compared with each other."""

    name: str
    method: str
    entries: list[Entry]
    equal_count: int | None = None
    condition_count: int | None = None
    """The common count of each condition, where recordings have several."""
    settings: dict[str, Any] = field(default_factory=dict)
    """Those that were asked for; the others have their defaults."""
    main_step: str = ""
    """Where a visit has several steps, the one at which groups and visits are compared."""

    @property
    def counted(self) -> list[Entry]:
        return [entry for entry in self.entries if entry.left_out is None]

    def groups(self) -> dict[str, list[Entry]]:
        """One session for each person and visit. Controls come first."""
        names = {entry.group for entry in self.counted if entry.group and entry.is_main}
        return {
            name: [entry for entry in self.counted if entry.group == name and entry.is_main]
            for name in sorted(names, key=lambda name: (not is_control(name), name))
        }

    def pairs(self) -> list[tuple[str, str]]:
        """The pairs of groups that have nobody in common."""
        people = {name: people_of(entries) for name, entries in self.groups().items()}
        return [(a, b) for a, b in combinations(people, 2) if not people[a] & people[b]]


def is_control(group: str) -> bool:
    """Whether it is named as a reference group. That says nothing about its people's health."""
    return bool(_CONTROLS.search(group))


def are_healthy(entries: Sequence[Entry]) -> bool:
    """A reference group in which nobody has a lesion or an impaired arm."""
    name = entries[0].group or ""
    impaired = any(_is_impaired(entry.session) for entry in entries)
    return is_control(name) and not (impaired or _PATIENTS.search(name))


def are_patients(entries: Sequence[Entry]) -> bool:
    """Patients who were tested on the affected arm, as far as the participants table says."""
    is_named = bool(_PATIENTS.search(entries[0].group or ""))
    is_impaired = all(_is_impaired(entry.session) for entry in entries)
    return (is_named or is_impaired) and not any(entry.on_lesion_side for entry in entries)


def form_samples(entries: Sequence[Entry]) -> list[Sample]:
    """One per method; one per protocol where somebody did two protocols at one visit."""
    samples = []
    for method in dict.fromkeys(entry.method for entry in entries):
        own = [entry for entry in entries if entry.method == method]
        calibrations = [entry for entry in own if entry.session.protocol == CALIBRATION]
        if 0 < len(calibrations) < len(own):
            own = [entry for entry in own if entry not in calibrations]
            samples.append(Sample(f"{method}_{CALIBRATION}", method, calibrations))
        done = {(e.session.participant, e.session.visit, e.session.protocol) for e in own}
        if len(done) == len({(participant, visit) for participant, visit, _ in done}):
            samples.append(Sample(method, method, own))
            continue
        for protocol in sorted({entry.session.protocol or "" for entry in own}):
            part = [entry for entry in own if (entry.session.protocol or "") == protocol]
            samples.append(Sample(f"{method}_{protocol or 'imported'}", method, part))
    return samples


def choose_entries(
    sample: Sample, wanted_count: int | None, steps: Sequence[str] = (), equalise: bool = True
) -> None:
    """Leave one session for each person, visit, arm and step, and find their common count.

    `steps` are the plan's, in its order.
    """
    grouped = any(entry.session.group for entry in sample.entries)
    for entry in sample.entries:
        entry.group = entry.session.group if grouped else EVERYONE
        if entry.group is None:
            entry.left_out = "the participants table gives no group"
        elif entry.on_lesion_side:
            # Not the paretic arm, or not for the usual reason: never pooled with those that are.
            entry.group += ", ipsilesional arm"

    best: dict[object, Entry] = {}
    for entry in sorted(sample.counted, key=lambda e: (e.available, e.session.name), reverse=True):
        own = entry.session
        kept = best.setdefault((own.participant, own.visit, own.side, own.step), entry)
        if kept is not entry:
            entry.left_out = f"it repeats {kept.session.name}, which has at least as many epochs"
    if equalise:
        _equalise(sample, wanted_count)
    _choose_main(sample, steps)


def _equalise(sample: Sample, wanted_count: int | None) -> None:
    counted = sample.counted
    for entry in counted:
        typical = median(e.available for e in counted if e.session.step == entry.session.step)
        if wanted_count and entry.available < wanted_count:
            entry.left_out = f"it has {entry.available} epochs, and {wanted_count} were asked for"
        elif not wanted_count and entry.available < _LEAST_SHARE * typical:
            entry.left_out = f"it has {entry.available} epochs, under a third of the median"
    sample.equal_count = wanted_count or min((e.available for e in sample.counted), default=None)
    if counts := [
        n for entry in sample.counted for n in entry.available_by_condition.values() if n
    ]:
        sample.condition_count = min(n for n in counts if n >= _LEAST_SHARE * median(counts))


def _choose_main(sample: Sample, order: Sequence[str]) -> None:
    """Of steps that share a visit the first stands for it, and of two arms the usual one."""
    at_one_visit = defaultdict(set)
    for entry in sample.counted:
        at_one_visit[entry.visit_key].add(entry.session.step)
    place = {step: number for number, step in reversed(list(enumerate(order)))}
    later: set[str] = set()
    shared = [
        sorted(steps, key=lambda step: (place.get(step, len(order)), step))
        for steps in at_one_visit.values()
        if len(steps) > 1
    ]
    for steps in shared:
        later.update(steps[1:])
    sample.main_step = " or ".join(sorted({steps[0] for steps in shared} - later))

    arms: dict[object, object] = {}
    for entry in sorted(sample.counted, key=_arm_order):
        own = entry.session
        is_main_arm = arms.setdefault((own.participant, entry.group), own.side) == own.side
        entry.is_main = is_main_arm and own.step not in later


def compared_entries(sample: Sample, wanted: int | None, latest: bool) -> dict[str, list[Entry]]:
    """Each group at the visit where groups are compared, which is the same for all of them.

    The exception is a healthy group that came only once, which is the reference at any visit.
    """
    groups = sample.groups()
    if not any(map(is_repeated, groups.values())):
        return groups
    timed = {name: own for name, own in groups.items() if is_repeated(own) or not are_healthy(own)}
    usual = [set(usual_visits(own)) for own in timed.values()]
    visits = sorted(set.intersection(*usual) or set.union(*usual))
    visit = wanted or visits[-1 if latest else 0]
    return {
        name: [entry for entry in own if name not in timed or entry.session.visit == visit]
        for name, own in groups.items()
    }


def usual_visits(entries: Sequence[Entry]) -> list[int]:
    """The visits that at least half of a group has made."""
    counts = Counter(entry.session.visit for entry in entries)
    enough = min(len(people_of(entries)) / 2, max(counts.values()))
    return sorted(visit for visit, count in counts.items() if count >= enough)


def is_repeated(entries: Collection[Entry]) -> bool:
    return len(entries) > len(people_of(entries))


def people_of(entries: Iterable[Entry]) -> set[str]:
    return {entry.session.participant for entry in entries}


def _is_impaired(session: StudySession) -> bool:
    scores = (session.fugl_meyer, session.row.fugl_meyer if session.row else None)
    return bool(session.lesion_side) or any(s is not None and s < _FULL_ARM_SCORE for s in scores)


def _arm_order(entry: Entry) -> tuple[bool, ...]:
    session = entry.session
    preferred = (session.usual_side, session.dominant_side, "right", "left")
    return tuple(side is None or session.side != side for side in preferred)
