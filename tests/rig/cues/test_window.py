"""The real PsychoPy window, on a virtual screen."""

import json
import os
import queue
import signal
import subprocess
import sys
import time
from contextlib import closing, suppress

import numpy as np
import psutil
import pytest
from PIL import ImageGrab

from rig.cues import values as cues
from rig.cues.config import DisplayConfig
from rig.cues.display import CueFailed, DisplayState, Pointer, Shown
from rig.cues.texts import TEXTS
from rig.cues.window_proxy import WindowProxy
from rig.errors import CortirigError
from rig.operator import Command
from support.platforms import linux_only, posix_only

PATIENCE_S = 120
# Half a millimetre to a pixel.
CONFIG = DisplayConfig(sound=False, width_m=0.64, photodiode="bottom-left")
REACH = cues.Reach((0.03, 0.05), (0.0, 0.14), 0.015, go=True)
YELLOW, BLUE = (0xF0, 0xE4, 0x42), (0x56, 0xB4, 0xE9)


@pytest.fixture
def screen(x_display, monkeypatch, tmp_path):
    monkeypatch.setenv("DISPLAY", x_display)
    monkeypatch.chdir(tmp_path)
    for name in ("analysis", "rig", "numpy"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the lab file ran')", "utf-8")
    return x_display


def next_of(events, kind):
    while not isinstance(event := events.get(timeout=PATIENCE_S), kind):
        pass
    return event


def pixels(screen):
    return np.asarray(ImageGrab.grab(xdisplay=screen).convert("RGB"))


def centre_px(picture, colour):
    return np.argwhere((picture == colour).all(axis=2)).mean(axis=0)


def window_process(parent=None):
    children = psutil.Process(parent).children()
    (process,) = (child for child in children if "rig.cues.window" in child.cmdline())
    return process


def xdotool(*arguments):
    subprocess.run(["xdotool", *arguments], check=True)


@posix_only("the window is looked at and typed into through X11")
def test_it_draws_answers_listens_and_comes_back(screen):
    from Xlib import display as xlib

    events = queue.SimpleQueue()
    with closing(WindowProxy(CONFIG, events.put)) as window:
        window.open()
        asked = time.perf_counter()
        window.show(REACH, 1)
        shown = next_of(events, Shown)
        assert shown.number == 1 and asked < shown.time < time.perf_counter()
        picture = pixels(screen)
        apart_px = centre_px(picture, YELLOW) - centre_px(picture, BLUE)
        np.testing.assert_allclose(apart_px, (-180, -60), atol=1)
        assert picture[-5, 5].tolist() == [255] * 3

        window.show(cues.Tone(), 2)
        assert next_of(events, Shown).number == 2
        window.show(cues.Countdown(42), 3)
        assert next_of(events, Shown).number == 3
        resting = pixels(screen)
        assert resting[-5, 5].tolist() == [0] * 3 and not (resting == YELLOW).all(axis=2).any()

        xdotool("mousemove", "840", "260")
        while (pointer := next_of(events, Pointer)).x_m < 0.05:
            pass
        assert (pointer.x_m, pointer.y_m) == pytest.approx((0.1, 0.05), abs=0.001)
        xdotool("key", "ctrl+alt+c")  # As Windows reports AltGr+C.
        xdotool("type", "pnarm aches")
        assert next_of(events, Command) == Command("pause")
        assert np.array_equal(pixels(screen)[:700], resting[:700])
        xdotool("key", "Return", "Escape", "Escape")
        assert next_of(events, Command) == Command("note", "arm aches")
        assert next_of(events, Command) == Command("stop")

        with closing(xlib.Display(screen)) as server:
            server.force_screen_saver(1)
            deadline = time.monotonic() + PATIENCE_S
            while server.screen().root.screensaver_query_info().state == 1:
                assert time.monotonic() < deadline, "the screen saver stays on"
                time.sleep(0.05)

        frozen = window_process()
        frozen.suspend()
        for number in range(4, 2000):  # Far more than a pipe holds.
            window.show(REACH, number)
        assert "froze" in next_of(events, DisplayState).problem
        assert next_of(events, Shown).number == 1999
        assert not frozen.is_running()
        np.testing.assert_allclose(centre_px(pixels(screen), YELLOW), centre_px(picture, YELLOW))

        window_process().kill()
        while not (state := next_of(events, DisplayState)).problem:
            pass
        assert "crashed" in state.problem
        assert next_of(events, DisplayState) == DisplayState("")
        last = window_process()
    assert not last.is_running()


SESSION = """
import signal, sys
from rig.cues.config import DisplayConfig
from rig.cues.display import DisplayState, Shown
from rig.cues.values import Fixation
from rig.cues.window_proxy import WindowProxy
signal.signal(signal.SIGINT, lambda *_: None)
def post(event):
    if isinstance(event, Shown | DisplayState):
        print(type(event).__name__, flush=True)
window = WindowProxy(DisplayConfig(sound=False, fullscreen=False, size_px=(200, 200)), post)
window.open()
window.show(Fixation(), 1)
for line in sys.stdin:
    window.show(Fixation(), 2)
"""


@posix_only("process groups")
def test_it_outlives_ctrl_c_but_not_its_session(screen):
    with subprocess.Popen(
        [sys.executable, "-P", "-c", SESSION],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        start_new_session=True,
        bufsize=0,
    ) as session:
        try:
            assert session.stdout.readline() == b"Shown\n"
            window = window_process(session.pid)
            os.killpg(session.pid, signal.SIGINT)
            session.stdin.write(b"\n")
            assert session.stdout.readline() == b"Shown\n"
        finally:
            session.kill()
    deadline = time.monotonic() + PATIENCE_S
    with suppress(psutil.NoSuchProcess):
        while window.status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < deadline
            time.sleep(0.05)


NO_PSYCHOPY = "import sys\nsys.modules['psychopy'] = None"
NO_PORTAUDIO = "raise OSError('PortAudio library not found')"
NO_CARD = """
class PortAudioError(Exception): ...
query_hostapis = list
def OutputStream(**options): raise PortAudioError('Error querying device -1')
"""


@pytest.mark.parametrize(
    ("settings", "module", "source", "message"),
    [
        ({"screen": 1}, "", "", "no screen 1: this computer has 1.*change screen"),
        ({"font": "不存在的字体"}, "", "", "font 不存在的字体 is not installed"),
        ({"sound": True}, "sounddevice", NO_CARD, "no sound device.*sound = false"),
        ({"sound": True}, "sounddevice", NO_PORTAUDIO, "libportaudio2.*sound = false"),
        ({}, "sitecustomize", NO_PSYCHOPY, "PsychoPy.* is not installed.*lab extra"),
        pytest.param(
            *({}, "sitecustomize", "import os\nos.environ.pop('DISPLAY')", "no display.*DISPLAY"),
            marks=linux_only("a desktop can be missing"),
        ),
        ({}, "pyglet", "raise SystemExit('bad driver')", r"crashed as it opened \(bad driver"),
    ],
)
def test_what_is_missing_is_named_with_a_remedy(
    screen, tmp_path, monkeypatch, settings, module, source, message
):
    (folder := tmp_path / "site").mkdir()
    (folder / f"{module}.py").write_text(source, "utf-8")
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
    window = WindowProxy(CONFIG.model_copy(update=settings), print)
    with pytest.raises(CortirigError, match=message), closing(window):
        window.open()


SCRIPTS = {
    "decomposed accents": "De\u0301tendez-vous",
    "Thai": "ผ่อนคลายที่นี่",
    "Hindi": "हाथ को ढीला छोड़िए",
    "marked Arabic": "اِسْتَرِحْ",
    "Chinese": "请放松手臂",
}
LETTERING = """
import json, sys
from rig.cues.lettering import Lettering
lettering = Lettering()
texts = json.loads(sys.argv[1])
print(json.dumps([[lettering.problem(t), int(lettering.picture(t, 40, 900).sum())] for t in texts]))
"""


@pytest.fixture(scope="module")
def ink(qt):
    """Of each text. Lettering needs a process without the console's application."""
    texts = [*SCRIPTS.values(), "Détendez-vous", "Detendez-vous", "ผอนคลายทน", "\U00030000"]
    command = [sys.executable, "-P", "-c", LETTERING, json.dumps(texts)]
    said = subprocess.run(command, capture_output=True, check=True).stdout
    found = dict(zip(texts, json.loads(said), strict=True))
    if any(found[text][0] for text in SCRIPTS.values()):
        pytest.skip("fonts for Thai, Hindi, Arabic and Chinese are not all installed")
    return found


def test_marks_are_drawn_and_a_letter_that_no_font_has_is_named(ink):
    assert ink[SCRIPTS["decomposed accents"]] == ink["Détendez-vous"]
    assert ink["Détendez-vous"][1] > ink["Detendez-vous"][1]
    assert ink[SCRIPTS["Thai"]][1] > ink["ผอนคลายทน"][1] > 0
    assert "No installed font has the letters \U00030000" in ink["\U00030000"][0]


def test_every_script_is_shown_and_an_undrawable_text_is_reported(screen, ink):
    events, texts = queue.SimpleQueue(), dict(zip(TEXTS, SCRIPTS.values(), strict=False))
    with closing(WindowProxy(CONFIG.model_copy(update={"texts": texts}), events.put)) as window:
        window.open()
        for number, key in enumerate(texts):
            window.show(cues.Instruction(key), number)
            assert next_of(events, Shown | DisplayState | CueFailed).number == number
        window.show(cues.Instruction("\U00030000"), 9)
        assert "No installed font" in next_of(events, CueFailed).problem
    refusing = WindowProxy(CONFIG.model_copy(update={"other_texts": ("\U00030000",)}), print)
    with pytest.raises(CortirigError, match="No installed font"), closing(refusing):
        refusing.open()
