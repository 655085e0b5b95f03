import queue
import sys
import time
from collections import deque
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.io import wavfile

from rig.cues import messages
from rig.cues.keys import Keyboard
from rig.cues.speaker import Speaker
from rig.cues.values import Countdown, Reach, Tone
from rig.cues.window import frames_dropped
from rig.errors import CortirigError
from rig.operator import Command


def typed(*keys, idle_s=0):
    sent, clock = [], SimpleNamespace(now=0.0)
    keyboard = Keyboard(sent.append, lambda: clock.now)
    for key in keys:
        keyboard.press(key.lower().lstrip("^"), control=key.startswith("^"))
        if len(key) == 1:
            keyboard.text(key)
    clock.now += idle_s
    keyboard.poll()
    return sent


def test_the_letters_of_a_note_are_not_commands():
    keys = ["p", "n", *"Spasm ändx", "backspace", "enter", "C"]
    assert typed(*keys) == [Command("pause"), Command("note", "Spasm änd"), Command("continue")]


def test_escape_drops_a_note_without_stopping():
    assert typed("n", "x", "escape") == []
    assert typed("n", "x", "escape", "escape") == []


def test_only_two_escapes_in_quick_succession_stop():
    assert typed("escape") == typed("escape", "x", "escape") == []
    assert typed("escape", "escape") == [Command("stop")]
    sent, times = [], iter([0.0, 4.0, 4.0])
    keyboard = Keyboard(sent.append, lambda: next(times))
    keyboard.press("escape")
    keyboard.press("escape")
    assert sent == [] and keyboard.asking


def test_ctrl_c_stops_and_keeps_an_open_note():
    assert typed("^d", "n", "x", "^c") == [Command("note", "x"), Command("stop")]


def test_a_forgotten_note_is_kept():
    assert typed("n", "x", idle_s=14) == []
    assert typed("n", "x", idle_s=16) == [Command("note", "x")]


@pytest.mark.parametrize(("late_ms", "count"), [(2, 0), (20, 0), (30, 1), (100, 5)])
def test_frames_count_as_dropped_beyond_the_next_refresh(late_ms, count):
    assert frames_dropped(5.0, 5.0 + late_ms / 1000, 1 / 60) == count


def test_only_unnumbered_pictures_are_skipped():
    waiting = deque()
    for cue, number in [
        (Countdown(9), 1),
        (Countdown(8), None),
        (Countdown(7), None),
        (Tone(), None),
        (Countdown(6), None),
        (Countdown(5), 2),
    ]:
        messages.enqueue(waiting, messages.CueRequest(cue, number, 0.0))
    assert [r.cue for r in waiting] == [Countdown(9), Countdown(7), Tone(), Countdown(5)]


def test_a_cue_may_hold_numpy_values():
    cue = Reach(np.array([0.0, 0.5]), (0.0, 0.25), np.float32(0.125), np.True_)
    line = messages.encode_request(messages.CueRequest(cue, 3, 1.5))
    assert messages.decode_request(line) == (Reach((0.0, 0.5), (0.0, 0.25), 0.125, True), 3, 1.5)


@pytest.fixture
def card(monkeypatch):
    card = SimpleNamespace(samplerate=48_000, latency=0.5, active=True, start=lambda: None)

    def open_stream(callback, **options):
        card.fill = callback
        return card

    monkeypatch.setitem(
        sys.modules, "sounddevice", SimpleNamespace(OutputStream=open_stream, query_hostapis=list)
    )
    return card


def test_a_sound_file_keeps_its_pitch_and_length_at_the_cards_rate(card, tmp_path):
    times = np.arange(11_025) / 22_050
    wavfile.write(tmp_path / "a.wav", 22_050, np.int16(2**14 * np.sin(2 * np.pi * 440 * times)))
    Speaker(0.5, print).play_file(tmp_path / "a.wav", None)
    sound = np.ones((48_000, 1), np.float32)
    card.fill(sound, len(sound), SimpleNamespace(currentTime=0, outputBufferDacTime=0), None)
    assert np.abs(np.fft.rfft(sound[:, 0])).argmax() == 440 and not sound[24_000:].any()
    assert sound[1000:23_000].max() == pytest.approx(0.25, abs=0.005)


def test_a_tone_is_played_whole_and_timed_by_the_sound_card(card):
    started = queue.SimpleQueue()
    speaker = Speaker(0.4, lambda number, onset: started.put((number, onset, time.perf_counter())))
    speaker.play(Tone(880, 0.2), 7)
    sound = np.ones((100, 480, 1), np.float32)
    before = time.perf_counter()
    for block in sound:
        card.fill(block, 480, SimpleNamespace(currentTime=3.0, outputBufferDacTime=3.02), None)
    after = time.perf_counter()

    number, onset, told = started.get(timeout=30)
    assert number == 7 and before <= onset - 0.02 <= after and told >= onset
    sound = sound.ravel()
    assert np.abs(np.fft.rfft(sound)).argmax() == 880
    assert np.flatnonzero(sound)[-1] / 48_000 == pytest.approx(0.2, abs=1e-3)
    assert np.abs(sound).max() == pytest.approx(0.4, abs=1e-3) and np.abs(sound[:24]).max() < 0.04
    card.active = False
    with pytest.raises(CortirigError, match="sound device was lost"):
        speaker.check()


@pytest.mark.parametrize(("refuses", "device"), [(False, 9), (True, None)])
def test_tones_on_windows_go_through_wasapi_unless_it_refuses(monkeypatch, refuses, device):
    opened = []

    def open_stream(device=None, **options):
        if device and refuses:
            raise OSError
        opened.append(device)
        return SimpleNamespace(start=lambda: None)

    systems = [
        {"name": name, "default_output_device": number}
        for name, number in (("MME", 3), ("Windows WASAPI", 9))
    ]
    library = SimpleNamespace(
        OutputStream=open_stream,
        PortAudioError=OSError,
        WasapiSettings=dict,
        query_hostapis=lambda: systems,
    )
    monkeypatch.setitem(sys.modules, "sounddevice", library)
    Speaker(0.5, print)
    assert opened == [device]
