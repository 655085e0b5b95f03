"""Small study folders, and analysed sessions whose values are simply given."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from analysis.measures import Measure
from analysis.methods import load_method
from analysis.report.page import Drawing
from analysis.study.design import Entry, Sample, choose_entries
from analysis.study.manuscript.figures import NumberedFigure
from analysis.study.people import People
from analysis.study.questions.declared import check_questions
from analysis.study.results import Choices, StudyResults, describe
from analysis.study.sessions import StudyContents, StudySession
from rig.body.signals import Muscle
from rig.dsp.filters import band_pass
from rig.study.participants import column_names, find_participant, read_participants
from rig.study.plan import StudyPlan, parse_plan
from support.recordings import stream, write_recording

RATE = 250.0
OPPOSITE = {"left": "right", "right": "left"}


def write_hold(study, name, delay_ms=32, seconds=40, side="right", seed=0, **meta):
    """A hold in which the cortex opposite the arm drives the deltoid after `delay_ms`."""
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(4, int((seconds + 2.5) * RATE)))
    drive = 3 * band_pass(noise[0], RATE, 13, 27)
    signals = {"C3": noise[1], "C4": noise[2]}
    signals["C3" if side == "right" else "C4"] += drive
    signals["EMG"] = noise[3] * (1 + 0.6 * np.roll(drive, round(delay_ms * RATE / 1000))).clip(0)
    path = Path(study, "data", name)
    path.parent.mkdir(parents=True, exist_ok=True)
    usual = {
        "protocol": "abduction-hold",
        "analyses": ["mplv", "coherence"],
        "mains_hz": 50.0,
        "muscles": [Muscle(name="middle_deltoid", stream="eeg", channels=("EMG",))],
        "side": side,
    }
    streams = {"eeg": stream({name: 1e-5 * values for name, values in signals.items()}, RATE)}
    trials = [{"start": 1.0, "stop": 1.0 + seconds}]
    return write_recording(path, streams, trials, **(usual | meta))


def entry(person, group, values=None, visit=1, side="right", epochs=50, curves=(), **facts):
    """Patients have their lesion opposite the tested arm, unless `facts` say otherwise.

    `values` holds a number or a `Measure` for each key.
    """
    usual = {
        "protocol": "task",
        "step": "task",
        "dominant_side": "right",
        "lesion_side": OPPOSITE[side] if group == "stroke" else None,
        "name": f"{person}/{side}{visit}.h5",
    }
    session = StudySession(
        path=Path(), participant=person, group=group, visit=visit, side=side, **(usual | facts)
    )
    measures = {
        key: value
        if isinstance(value, Measure)
        else Measure(key.measure, value, "", *key[1:], epochs=epochs)
        for key, value in (values or {}).items()
    }
    return Entry(session, "mplv", Path(), epochs, epochs, measures=measures, curves=list(curves))


def _sample(method, entries, steps=()):
    for each in entries:
        each.method = method
    sample = Sample(method, method, entries)
    choose_entries(sample, None, steps)
    return sample


def described(method, entries, visit=None):
    return describe(_sample(method, entries), load_method(method), StudyPlan(), visit)


def studied(folder, entries, plan, table="", method="mplv", **choices):
    """The whole study stage, from the texts of a plan and of a participants table."""
    found = StudyContents()
    if table:
        found.table = folder / "participants.csv"
        found.table.write_text(table, encoding="utf-8")
        found.rows, found.headers = read_participants(found.table), column_names(found.table)
    for each in entries:
        row = find_participant(found.rows, each.session.participant, each.session.visit)
        each.session, each.folder = replace(each.session, row=row), folder / "sessions"
        found.sessions.append(each.session)
    plan = parse_plan(f"format = 1\n{plan}", folder / "study.toml", check_steps=False)
    check_questions(plan, People.of(found), ())
    samples = [_sample(method, entries, [step.name for step in plan.steps])]
    methods = {method: load_method(method)}
    return StudyResults.of("test", samples, methods, found, plan, Choices(**choices))


def draw_nothing(monkeypatch):
    """Figures take most of a small study's time."""

    def render(plot, number, file):
        return NumberedFigure(number, Drawing(file, plot.caption, b"<svg/>"), b"", 85)

    monkeypatch.setattr("analysis.report.style.render_svg", lambda draw: b"<svg/>")
    monkeypatch.setattr("analysis.study.manuscript.figures.render", render)


def result_of(section, key, comparison, test=None):
    (found,) = [
        each.result
        for each in section.tests
        if (each.key, each.comparison) == (key, comparison) and test in (None, each.result.test)
    ]
    return found
