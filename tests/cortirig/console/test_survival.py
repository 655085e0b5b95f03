"""Whatever becomes of the console, in real time and real processes."""

import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from cortirig.console.bridge import FROZEN, GONE
from cortirig.console.job import Job
from cortirig.console.training import training_rig
from rig import open_recording
from rig.recording.entries import Event, StateChanged
from rig.recording.joining import read_log
from rig.recording.paths import recording_path
from support.console import answer, click, idle, open_dialog, status, wait_for
from support.counting import WRAP
from support.processes import CORTIRIG, family, kill

COUNTING_WORKER = f"""
import sys
sys.path.append({str(Path(__file__).parents[2])!r})
from mocks.participant import VirtualParticipant
from mocks.world import World
from cortirig.console.worker import main
from rig.session.channel_watch import ChannelWatch
from support.counting import Counting
VirtualParticipant.sampler, World.adds_quirks = Counting(1e-6).sampler, False
# A counter is neither EEG nor EMG, and would rightly raise the alarm for a flat channel.
ChannelWatch.alarms = lambda *_: {{}}
main()
"""


def job(**settings):
    return Job(
        rig=training_rig(),
        training=True,
        participant="virtual-control",
        side="right",
        protocol="wrist-cued",
        settings=settings,
    )


@contextmanager
def console_process():
    with subprocess.Popen([CORTIRIG, "console", "--simulate"]) as process:
        try:
            yield process
        finally:
            kill(process)


def test_closing_freezing_and_killing_the_console_lose_no_sample(open_console, home, monkeypatch):
    monkeypatch.setattr("cortirig.console.link.WORKER", (sys.executable, "-c", COUNTING_WORKER))
    window = open_console(training_rig(), True)
    window.participant.choose("virtual-control", "right", None)
    window.protocol.start.emit(job(instructions_s="600"))
    wait_for(lambda: status(window))
    path = recording_path(next(home.rglob("*.journal")))
    process = window.session.link.process

    def stands(state, words):
        idle(0.2)
        log = read_log(path)
        told = [event.name for event in log.entries(Event) if event.stream == "session"]
        alarms = [text for text in told if "alarm" in text.lower()]
        return log.entries(StateChanged)[-1].state == state and words in "".join(alarms[-1:])

    window.close()
    answer(window, "Keep it open")
    assert window.isVisible()
    wait_for(lambda: not open_dialog(window))
    window.close()
    answer(window, "Close the console")
    wait_for(lambda: stands("paused", GONE))
    with console_process() as console:
        wait_for(lambda: stands("instructions", "The alarm is over"))
        for process_of_console in family(console):
            process_of_console.suspend()
        wait_for(lambda: stands("paused", FROZEN))
        kill(console)
        wait_for(lambda: stands("paused", GONE))

    window = open_console()
    wait_for(lambda: (now := status(window)) and not now.alarms)
    assert "virtual-control" in window.header.who.text() and window.header.training.isVisible()
    assert GONE in window.session.log.toPlainText()
    seen = status(window).devices["eeg"].samples
    click(window.session.buttons["stop"])
    answer(window, "Stop the session")
    wait_for(lambda: window.step == "Results")
    assert wait_for(lambda: process.returncode is not None) and process.returncode == 0
    with open_recording(path) as recording:
        counts = np.rint(recording.streams["eeg"].read(0, 10**9, [0])[:, 0] / 1e-6).astype(int)
    assert len(counts) > seen
    assert np.all(np.diff(counts) % WRAP == 1)


def test_a_session_that_dies_is_announced_and_can_be_saved(open_console):
    window = open_console(training_rig(), True)
    window.participant.choose("virtual-control", "right", None)
    window.protocol.start.emit(job())
    wait_for(lambda: (now := status(window)) and now.elapsed_s > 1)
    window.session.link.process.kill()
    wait_for(lambda: window.session is None)
    assert window.trouble.text().startswith("THE SESSION STOPPED UNEXPECTEDLY")
    assert window.participant.offer.isVisible()
    click(window.participant.recover_button)
    path = wait_for(lambda: window.results.recording)
    with open_recording(path) as recording:
        assert recording.meta.ending == "interrupted"
        assert len(recording.streams["eeg"]) > 0.5 * 2048
