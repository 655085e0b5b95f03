"""The cue window's process. It reads its settings and then cues, and ends with its input."""

import math
import os
import threading
import time
import traceback
from collections import deque
from pathlib import Path
from typing import BinaryIO, NoReturn

from rig.cues import messages
from rig.cues.canvas import Canvas, check_screen
from rig.cues.display import CueFailed, Focus, FramesDropped, Pointer, Shown, Snapshot
from rig.cues.keys import Keyboard
from rig.cues.messages import Alive, CueRequest, Report, WindowFailed
from rig.cues.own import SOUND_SUFFIXES
from rig.cues.own_stimuli import OwnStimuli
from rig.cues.scene import Scene
from rig.cues.speaker import Speaker
from rig.cues.values import Countdown, Cue, Drawn, Heard, Instruction, Picture, Result, Sound, Tone
from rig.errors import CortirigError
from rig.system.promptness import prompt_on_windows

_POLL_S = 0.01
_ALIVE_S = 0.2
# Restores a picture that was covered.
_REDRAW_S = 1.0
_SNAPSHOT_S = 0.2
_WARM_UP = (Instruction("relax"), Countdown(1234567890), Result("completed", True, 0.2, 0.2, 0.1))


def frames_dropped(due: float, flip: float, frame_s: float) -> int:
    """A picture may take half a frame to draw, and then wait a whole one for the refresh."""
    return max(math.floor((flip - due) / frame_s - 0.5), 0)


class CueWindow:
    def __init__(self, requests: BinaryIO, reports: BinaryIO) -> None:
        self._requests, self._reports = requests, reports
        self._config, self._kit = messages.decode_opening(requests.readline())
        self._sending = threading.Lock()
        self._arrived = threading.Condition()
        self._pictures: deque[CueRequest] = deque()
        self._keyboard = Keyboard(self._send, time.perf_counter, self._config.buttons)
        self._own: OwnStimuli | None = None
        self._has_failed = False
        self._had_keyboard = True
        self._told: set[str] = set()
        self._speaker: Speaker | None = None
        self._pointer: Pointer | None = None
        self._cue: Cue = Instruction("wait")
        self._lit = False
        self._marks = (False, False)
        self._flipped = self._alive_at = self._snapped = -math.inf

    def run(self) -> NoReturn:
        threading.Thread(target=self._receive, daemon=True).start()
        try:
            check_screen(self._config)
            if self._config.sound:
                self._speaker = Speaker(self._config.volume, self._answer)
            canvas = Canvas(self._config, self._keyboard, self._point)
            scene = Scene(self._config, canvas.size_m)
            canvas.prepare([shape for cue in _WARM_UP for shape in scene.shapes(cue)])
            self._try_texts(canvas, scene)
            self._load_kit(canvas)
            while True:
                self._turn(canvas)
        except Exception as error:
            self._end(error)

    def _try_texts(self, canvas: Canvas, scene: Scene) -> None:
        """A text that cannot be drawn must fail now, and not in the middle of a session."""
        for text in (*self._config.texts.values(), *self._config.other_texts):
            if problem := canvas.lettering.problem(text):
                raise CortirigError(problem)
            canvas.prepare(scene.shapes(Instruction(text)))

    def _load_kit(self, canvas: Canvas) -> None:
        if self._kit is None:
            return
        self._own = OwnStimuli(self._kit, canvas.window)
        canvas.prepare_snapshots()
        for name in self._kit.files:
            if self._speaker and name.lower().endswith(SOUND_SUFFIXES):
                self._speaker.load(self._kit.folder / name)

    def _turn(self, canvas: Canvas) -> None:
        with self._arrived:
            self._arrived.wait_for(lambda: self._pictures, _POLL_S)
            request = self._pictures.popleft() if self._pictures else None
        began = time.perf_counter()
        if self._draw(canvas, request):
            # Where flips do not wait for the refresh, live cues would take a whole processor.
            with self._arrived:
                left_s = began + 0.9 * canvas.frame_s - time.perf_counter()
                self._arrived.wait_for(self._numbered_waits, left_s)
        canvas.poll()
        self._keyboard.poll()
        if canvas.has_keyboard != self._had_keyboard:
            self._had_keyboard = canvas.has_keyboard
            self._send(Focus(canvas.has_keyboard))
        while canvas.text_problems:
            if (problem := canvas.text_problems.pop()) not in self._told:
                self._told.add(problem)
                self._send(CueFailed(problem))
        if self._pointer:
            self._send(self._pointer)
            self._pointer = None
        if began - self._alive_at >= _ALIVE_S:
            if self._speaker:
                self._speaker.check()
            self._alive_at = began
            canvas.stay_awake()
            self._send(Alive())

    def _numbered_waits(self) -> bool:
        return any(request.number is not None for request in self._pictures)

    def _draw(self, canvas: Canvas, request: CueRequest | None) -> bool:
        stale = time.perf_counter() - self._flipped >= _REDRAW_S
        typing, asking = marks = self._keyboard.typing, self._keyboard.asking
        if not (request or stale or self._marks != marks):
            return False
        self._cue, number = request[:2] if request else (self._cue, None)
        self._has_failed &= number is None
        scene = Scene(self._config, canvas.size_m)
        is_own = isinstance(self._cue, Picture | Drawn)
        if is_own and not self._draw_own(canvas, scene):
            self._cue, number, is_own = Instruction("wait"), None, False
        self._lit ^= number is not None
        self._marks = marks
        snap = is_own and (number is not None or time.perf_counter() - self._snapped > _SNAPSHOT_S)
        mark = scene.typing_mark() if typing else scene.stop_question() if asking else []
        flip = canvas.show([*scene.shapes(self._cue), *scene.patch(self._lit), *mark], snap)
        if number is not None:
            self._answer(number, flip)
        due = max(request.time, self._flipped) if request else flip
        if count := frames_dropped(due, flip, canvas.frame_s):
            self._send(FramesDropped(count))
        if snap and (jpeg := canvas.snapshot()):
            self._snapped = flip
            self._send(Snapshot(jpeg))
        self._flipped = flip
        return True

    def _draw_own(self, canvas: Canvas, scene: Scene) -> bool:
        """A failure is reported once, however many updates of that cue are on their way."""
        assert isinstance(self._cue, Picture | Drawn)
        try:
            if self._own is None:
                raise CortirigError(
                    "A picture or drawing was shown that is not named in the protocol's file."
                )
            self._own.draw(self._cue, scene.shift)
        except CortirigError as error:
            canvas.prepare([])
            if not self._has_failed:
                self._send(CueFailed(str(error)))
            self._has_failed = True
            return False
        return True

    def _play(self, speaker: Speaker, cue: Heard, number: int | None) -> None:
        if isinstance(cue, Tone):
            speaker.play(cue, number)
        elif isinstance(cue, Sound):
            try:
                speaker.play_file((self._kit.folder if self._kit else Path()) / cue.file, number)
            except (OSError, ValueError) as error:
                self._send(CueFailed(f"The sound {cue.file} cannot be played ({error})."))

    def _receive(self) -> None:
        try:
            for request in map(messages.decode_request, self._requests):
                if not isinstance(request.cue, Heard):
                    with self._arrived:
                        messages.enqueue(self._pictures, request)
                        self._arrived.notify()
                elif self._speaker:
                    self._play(self._speaker, request.cue, request.number)
                elif request.number is not None:
                    self._answer(request.number, time.perf_counter())
        except Exception as error:
            self._end(error)
        self._end(None)

    def _point(self, x_m: float, y_m: float) -> None:
        self._pointer = Pointer(x_m, y_m)

    def _answer(self, number: int, when: float) -> None:
        self._send(Shown(number, when))

    def _send(self, report: Report) -> None:
        with self._sending:
            self._reports.write(messages.encode_report(report))

    def _end(self, error: Exception | None) -> NoReturn:
        """From any thread, and even if the drawing has hung."""
        try:
            self._keyboard.finish_note()
            if isinstance(error, CortirigError):
                self._send(WindowFailed(str(error)))
            elif error:
                reason = traceback.format_exception_only(error)[-1].strip()
                self._send(WindowFailed(f"The cue window crashed ({reason})."))
        finally:
            os._exit(1 if error else 0)


def main() -> None:
    # The pipes move aside: libraries print to standard output, and on Windows a thread that waits
    # on standard input keeps them from loading.
    requests, reports = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    with prompt_on_windows():
        CueWindow(requests, reports).run()


if __name__ == "__main__":
    main()
