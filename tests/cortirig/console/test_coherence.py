"""The running coherence against the `coherence` analysis of the finished file."""

from concurrent.futures import Executor, Future
from dataclasses import replace

import numpy as np
import pytest

from analysis import analyze
from analysis.coherence import pipeline
from cortirig.console.live.coherence import LiveCoherence
from cortirig.console.live.feed import LiveFeed
from cortirig.console.outbox import Outbox
from cortirig.console.wire import MessageDecoder
from rig.operator import Command
from support.feedback import MEASURING, session
from support.sessions import hold, hold_rig

SETTINGS = {"trials": 3, "rest_s": 1, "hold_s": 5, "instructions_s": 0, "tolerance": 0.2}


class AtOnce(Executor):
    def submit(self, call, *args):
        future = Future()
        future.set_result(call(*args))
        return future


class Watcher(Outbox):
    """A console without its window. It gives `commands` once two trials are done."""

    def __init__(self, commands):
        super().__init__()
        self.feed, self.live, self.commands = LiveFeed(), None, list(commands)

    def attached(self, send):
        self.send = send

    def status(self, status):
        for message in MessageDecoder().feed(self.drain()):
            self.feed.take(message)
        self.live = self.live or LiveCoherence(self.feed, AtOnce())
        self.live.update()
        while status.trials_done == 2 and self.commands:
            self.send(self.commands.pop(0))


def watch(folder, commands=(), amplifier=None):
    watcher = Watcher(commands)
    hold(folder / "s.h5", observers=[watcher], rig=hold_rig(amplifier), settings=SETTINGS)
    return watcher.live


def offline(folder, monkeypatch, live=None):
    """By site. With `live`, each hold is cut at the sample at which the console cut it."""
    own_intervals = pipeline.steady_intervals

    def intervals(request, window_s):
        eeg = request.recording.streams["eeg"]
        for interval in own_intervals(request, window_s):
            cut = live.holds[interval.trial["attempt"]]
            start_s, stop_s = eeg.times_of([cut.first, cut.stop])
            assert start_s == pytest.approx(interval.start_s, abs=0.025)
            yield replace(interval, start_s=start_s, stop_s=stop_s)

    with monkeypatch.context() as patch:
        patch.setattr(pipeline.present, "plots", lambda *_: [])
        if live:
            patch.setattr(pipeline, "steady_intervals", lambda *args: list(intervals(*args)))
        results = analyze(
            folder / "s.h5",
            folder / "out",
            "coherence",
            settings={"as_published": True},
            overwrite=True,
        )
    return {pair["a"]: pair for pair in results["pairs"]}


def assert_equal(live, pairs, segments):
    assert {site for site, _ in live.spectra} == set(pairs)
    for (site, _), spectrum in live.spectra.items():
        assert spectrum.segments == pairs[site]["segments"] == segments
        assert spectrum.limit(0.05) == pytest.approx(1 - 0.05 ** (1 / (segments - 1)))
        assert spectrum.limit(0.05) == pytest.approx(pairs[site]["limit"])
        np.testing.assert_allclose(spectrum.frequencies_hz, pairs[site]["frequencies_hz"])
        np.testing.assert_allclose(spectrum.coherence, pairs[site]["coherence"], atol=1e-8)


def test_it_equals_the_offline_result_on_the_same_segments(tmp_path, monkeypatch):
    live = watch(tmp_path)
    assert_equal(live, offline(tmp_path, monkeypatch, live), segments=15)
    # The analysis cuts by the sync pulses, and the console by arrival times.
    own_cuts = offline(tmp_path, monkeypatch)["C3"]["coherence"]
    shown = live.spectra["C3", "middle_deltoid"].coherence
    np.testing.assert_allclose(shown[3:49], own_cuts[3:49], atol=0.01)
    assert shown[15:31].max() > live.spectra["C3", "middle_deltoid"].limit(0.05)


def test_it_forgets_a_discarded_trial_and_a_channel_marked_bad(tmp_path, monkeypatch):
    live = watch(tmp_path, [Command("discard"), Command("bad_channel", "eeg.Cz")])
    assert len(live.holds) == 4
    assert_equal(live, offline(tmp_path, monkeypatch, live), segments=15)


def test_maximal_efforts_are_left_out(tmp_path):
    watcher, settings = Watcher(()), {**MEASURING, "trials": 1, "hold_s": 3}
    with session(tmp_path / "s.h5", "emg-hold", observers=[watcher], settings=settings) as done:
        holds = done.trials.query("valid and condition == 'hold'").attempt
    assert list(watcher.live.holds) == list(holds) != []


def test_a_useless_electrode_is_named(tmp_path):
    live = watch(tmp_path, [Command("bad_channel", "eeg.C3")])
    assert live.useless == {"C3"}
    assert list(live.spectra) == [("C4", "middle_deltoid")]
