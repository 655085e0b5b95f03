"""The protocol mep on the virtual participant, from the stimulator's trigger to the analysis."""

import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cortirig
from cortirig.cli.keyboard import KeyReader
from mocks import simulate
from rig import open_recording
from rig.body.stimulator import Stimulator
from rig.config.load import parse_rig
from rig.config.template import rig_text
from rig.errors import ConfigError, ProtocolError
from rig.operator import Command
from rig.protocol.sweeps import MuscleSweep, Sweep
from rig.recording.log_tables import Received, _with_stimuli_apart
from rig.recording.stimuli import stimulus_events
from rig.session.observer import Observer
from support.bench import Bench

QUICK = {"instructions_s": 0, "trials": 3}


class Watcher(Observer):
    """Keeps the sweeps, and gives the commands that `after` lists for each sweep's number."""

    def __init__(self, after=None):
        self.sweeps, self.lines, self._after = [], [], after or {}

    def attached(self, send):
        self.send = send

    def sweep(self, sweep):
        self.sweeps.append(sweep)
        for command in self._after.get(sweep.number, ()):
            self.send(command)

    def message(self, text):
        self.lines.append(text)


def session(tmp_path, settings=None, after=None, protocol="mep", **options):
    watcher = Watcher(after)
    path = tmp_path / "s.h5"
    simulate(protocol, path, settings=QUICK | (settings or {}), observers=[watcher], **options)
    return path, watcher


def analysed(path):
    with cortirig.Analyzer(path) as analyzer:
        return analyzer.compute("mep"), analyzer.recording.meta.truth, analyzer.recording.trials


def row(result, name, muscle="wrist_extensor"):
    return next(one for one in result.measured if (one.name, one.muscle) == (name, muscle))


def late_emg():
    return parse_rig(rig_text("mep").replace("# delay_ms = 48", "delay_ms = 48"))


@pytest.mark.parametrize(
    "rig",
    [late_emg, lambda: parse_rig(rig_text("mep", "brainproducts", emg="delsys"))],
    ids=["late channel", "markers and a second device"],
)
def test_live_sweeps_and_the_analysis_find_what_was_planted(tmp_path, rig):
    path, watcher = session(tmp_path, rig=rig())
    result, truth, trials = analysed(path)
    assert trials["valid"].tolist() == [True] * 3 and result.significant and not result.cautions
    for muscle in ("wrist_extensor", "biceps"):
        planted_ms = truth["mep"]["latency_ms"][muscle]
        live = [sweep[muscle] for sweep in watcher.sweeps]
        assert row(result, "latency_ms", muscle).value == pytest.approx(planted_ms, abs=1.2)
        assert [one.latency_ms for one in live] == pytest.approx([planted_ms] * 3, abs=1.5)
        stored = result.tables["sweeps"].query("muscle == @muscle")["amplitude_uv"]
        assert [one.amplitude_uv for one in live] == pytest.approx(stored.tolist(), rel=0.01)


def test_discard_takes_the_sweep_on_the_screen_and_intensities_are_recorded(tmp_path):
    after = {
        1: [Command("intensity", "strong"), Command("intensity", "70")],
        2: [Command("discard")],
    }
    path, watcher = session(tmp_path, after=after, profile="null")
    result, _, trials = analysed(path)
    assert trials["outcome"].tolist() == ["completed", "discarded", "completed", "completed"]
    sweeps = result.tables["sweeps"].query("muscle == 'biceps'")
    assert (sweeps["stimulus"].tolist(), sweeps["intensity"].tolist()) == ([1, 3, 4], [60, 70, 70])
    assert result.significant is False and "stimuli of up to 70 %MSO" in result.verdict
    assert any("'strong' was not recorded" in line for line in watcher.lines)


def test_an_output_fires_only_on_target_and_the_hold_shows_a_silent_period(tmp_path):
    path, _ = session(tmp_path, {"output": "tms", "target_mvt": 0.15})
    result, truth, _ = analysed(path)
    silent_ms = truth["mep"]["silent_period_ms"]["finger_flexors"]
    assert row(result, "silent_period_ms", "finger_flexors").value == pytest.approx(
        silent_ms, abs=8
    )
    with open_recording(path) as recording:
        times_s, grip = recording.pulses["time"].to_numpy(), recording.signals["grip"]
        levels = grip.data[np.rint(grip.samples_at(times_s)).astype(int), 0] / truth["mvt"]["grip"]
    assert levels == pytest.approx(0.15, rel=0.3) and np.diff(times_s).min() >= 4
    with cortirig.Analyzer(path) as analyzer:
        steadiness = analyzer.compute("behaviour")
        too_wide = analyzer.compute("behaviour", stimulus_span_s=(-3, 1))
    assert "around each stimulus was left out" in steadiness.methods and not steadiness.rejections
    assert [one.reason for one in too_wide.rejections] == ["is close to a stimulus"] * 3


def test_a_disarmed_output_sends_nothing_and_the_session_ends(tmp_path):
    settings = {"output": "tms", "trials": 1, "wait_s": 3, "max_failures": 0}
    path, watcher = session(tmp_path, settings, arm_outputs=False)
    with open_recording(path) as recording:
        assert recording.pulses.empty and recording.meta.ending == "gave_up"
    assert any("Arm the output tms" in line for line in watcher.lines)


def test_a_cap_below_the_trials_is_told_before_the_start_and_not_as_a_reason_to_resume(tmp_path):
    text = rig_text("mep", None, output="tms")
    rig = parse_rig(re.sub(r"max_pulses = \d+", "max_pulses = 1", text))
    watcher = Watcher()
    watcher.notice = lambda notice: watcher.lines.append(notice.text)
    settings = QUICK | {"output": "tms", "trials": 2}
    outcome = simulate("mep", tmp_path / "s.h5", rig=rig, settings=settings, observers=[watcher])
    assert "needs at least 2 pulses on tms" in watcher.lines[0]
    assert outcome.quality.findings[0].text == (
        "Trials done: 1 of 2. The output tms has sent all the pulses that the rig allows in a "
        "session."
    )


def test_an_anonymous_export_keeps_which_events_are_stimuli_and_their_intensities(tmp_path):
    text = rig_text("mep", None, output="stim_nerve", stimulator=False)
    after = {1: [Command("intensity", "7,5"), Command("note", "Her intensity: 3")]}
    path, _ = session(tmp_path, {"output": "stim_nerve"}, after, rig=parse_rig(text))
    for to in ("bids", "fif", "brainvision"):
        (exported,) = cortirig.export(path, to, tmp_path / to, anonymize=True).written.values()
        with cortirig.Analyzer(exported, emg="EXG1,EXG2") as analyzer:
            assert not analyzer.recording.events["name"].str.contains("Her").any()
            assert stimulus_events(analyzer.recording)[-1].endswith("output/stim_nerve")
            sweeps = analyzer.compute("mep").tables["sweeps"]
        assert sweeps["intensity"].tolist() == [60, 7.5, 7.5]


def test_a_simulation_says_that_it_is_the_built_in_rig_which_lacks_something(tmp_path):
    with pytest.raises(ProtocolError, match=r"built-in.*muscle apb.*--rig"):
        session(tmp_path, {"muscle": "apb"})


@pytest.mark.parametrize("typed", ["15", "15%", "15 %"])
def test_a_target_in_per_cent_is_refused_with_the_fraction(tmp_path, typed):
    with pytest.raises(ConfigError, match=r"write 0\.15\.$"):
        session(tmp_path, {"target_mvt": typed})


def test_no_pulse_is_sent_while_the_muscle_is_not_at_rest(tmp_path):
    settings = {"output": "tms", "trials": 1, "wait_s": 5, "max_failures": 0, "rest_uv": 1}
    path, watcher = session(tmp_path, settings)
    with open_recording(path) as recording:
        assert recording.pulses.empty
    assert any("not at rest" in line for line in watcher.lines)


def test_each_planned_intensity_must_be_entered_before_its_stimuli(tmp_path):
    _, watcher = session(tmp_path, {"trials": 1, "intensities": [30, 65]})
    assert [sweep.intensity for sweep in watcher.sweeps] == [30, 65]
    assert [sweep["biceps"].is_response for sweep in watcher.sweeps] == [False, True]


def test_any_protocol_can_ask_for_sweeps_around_its_own_trigger(tmp_path):
    (tmp_path / "own.py").write_text(
        "from protocols import rest\nfrom rig.protocol import Sweeps\n\n"
        "class Own(rest.Rest):\n    sweeps_around = Sweeps('rest', after_s=0.3)\n",
        encoding="utf-8",
    )
    _, watcher = session(tmp_path, {"trial_s": 1}, protocol=tmp_path / "own.py")
    parts = [sweep.muscles[0] for sweep in watcher.sweeps]
    assert [(one.is_response, one.is_timed) for one in parts] == [(False, True)] * 3
    assert len(parts[0].trace_uv) * parts[0].step_ms == pytest.approx(350, abs=1)


def test_the_stimulator_needs_a_line_of_its_own(tmp_path):
    with pytest.raises(ConfigError, match="used by the sync pulses"):
        parse_rig(rig_text("mep").replace("\nbit = 6", "\nbit = 7"))
    with pytest.raises(ProtocolError, match=r"no \[stimulator\] table"):
        session(tmp_path, rig=parse_rig(rig_text("emg-hold")))
    with pytest.raises(ProtocolError, match="mistaken for a stimulus"):
        rig = parse_rig(rig_text("mep").replace("\nbit = 6", "\nbit = 0"))
        session(tmp_path, protocol="rest", rig=rig)


def test_the_terminal_takes_an_intensity_and_still_pauses():
    keys = KeyReader()
    keys.shows_sweeps = True
    assert keys.feed("i56\x7f5\r") == [Command("intensity", "55")]
    assert keys.feed("i4p") == [Command("pause")] and keys.intensity is None
    assert keys.feed("i4") + keys.feed("\x1b") == []


def test_the_manuals_protocol_marks_each_response(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "evoked-responses.md").read_text("utf-8")
    (tmp_path / "own.py").write_text(re.findall(r"(?s)```python\n(.*?)```", page)[0], "utf-8")
    path, watcher = session(tmp_path, {"trials": 1, "trial_s": 2}, protocol=tmp_path / "own.py")
    with open_recording(path) as recording:
        assert (
            recording.trials["amplitude_uv"][0] == watcher.sweeps[0].muscles[0].amplitude_uv > 100
        )


@pytest.mark.parametrize("codes", [(3, 67, 3), (3, 67, 64), (64, 67, 3), (64, 67, 64), (67,)])
def test_a_stimulus_during_an_event_code_gives_one_event_of_each(codes):
    received = [Received(1 + n / 500, "eeg", n, code) for n, code in enumerate(codes)]
    events = _with_stimuli_apart(received, Stimulator(bit=6))
    assert sorted((one.code, one.text) for one in events) == [(3, ""), (64, "stimulator")]


ACTIONS = (
    "pause",
    "continue",
    "discard",
    "skip",
    "tense",
    "relax",
    "disarm",
    "arm",
    "lose",
    "wait",
)


@settings(max_examples=25)
@given(st.lists(st.tuples(st.sampled_from(ACTIONS), st.integers(1, 30)), max_size=12))
def test_pulses_keep_their_interval_and_wait_for_rest_whatever_happens(actions):
    level = {"volts": 3e-6}

    def person(bench):
        return {"biceps": level["volts"] * np.resize([1, -1], bench.per_step)[:, None]}

    bench = Bench("mep", person, step_s=0.2, output="tms", muscle="biceps", instructions_s=0)
    answered, loses = 0, False
    for action, steps in [("wait", 14), *actions]:
        if action in ("tense", "relax"):
            level["volts"] = 100e-6 if action == "tense" else 3e-6
        elif action in ("arm", "disarm"):
            bench.refusal = "disarmed" * (action == "disarm")
        elif action in ("lose", "wait"):
            loses = action == "lose"
        else:
            bench.command(action)
        for _ in range(steps):
            before, fresh = len(bench.sent("tms")), bench.protocol.sweeps.fresh
            if before > answered and not loses:
                part = MuscleSweep("biceps", 500.0, 20.0, 3.0, True)
                fresh.append(Sweep(before, bench.sent("tms")[-1], None, (10, 60), (part,)))
            answered = before
            bench.step()
            fresh.clear()
            assert len(bench.sent("tms")) == before or level["volts"] < 20e-6
    assert (np.diff(bench.sent("tms")) >= 4).all()
    times = [trial.values["stimulus_time"] for trial in bench.trials if trial.valid]
    assert len(set(times)) == len(times) and set(times) <= set(bench.sent("tms"))
