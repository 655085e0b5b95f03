"""Whether the participant's window draws, and its tone plays."""

from collections.abc import Iterator
from contextlib import closing
from queue import SimpleQueue

from rig.cues.config import DisplayConfig
from rig.cues.display import DisplayEvent, DisplayState, Shown
from rig.cues.values import Cue, Fixation, Tone
from rig.devices.runtime import Runtime
from rig.errors import CortirigError
from rig.preflight.check import Check, from_problem

_PATIENCE_S = 10.0
_SCREEN_REMEDY = "Check that the screen is on, and check the setting screen in [display]."
_SOUND_REMEDY = "Plug in speakers, or set sound = false in [display]."


def check_screen(config: DisplayConfig, runtime: Runtime) -> Iterator[Check]:
    problem = _try_cues(config, runtime)
    # The window opens both at once; only a silent one tells which was at fault.
    retry = problem and config.sound
    blind = _try_cues(config.model_copy(update={"sound": False}), runtime) if retry else problem
    if blind:
        yield from_problem("display", "fail", blind.cause, blind.remedy or _SCREEN_REMEDY)
        return
    texts = " and your own texts were" if config.texts or config.other_texts else " was"
    yield Check("display", "pass", f"A cue{texts} drawn on screen {config.screen}.")
    if problem:
        yield from_problem("sound", "fail", problem.cause, problem.remedy or _SOUND_REMEDY)
    elif config.sound:
        yield Check("sound", "pass", "A tone was played: you should have heard it.")
    else:
        remedy = "If the protocol has a tone, set sound = true in [display]."
        yield Check("sound", "warn", "It is switched off.", remedy)


def _try_cues(config: DisplayConfig, runtime: Runtime) -> CortirigError | None:
    events: SimpleQueue[DisplayEvent] = SimpleQueue()
    tone = Tone()
    cues: list[Cue] = [Fixation(), tone] if config.sound else [Fixation()]
    try:
        with closing(runtime.make_display(config, events.put)) as display:
            display.open()
            for number, cue in enumerate(cues):
                display.show(cue, number)
                if problem := _await_cue(number, events, runtime):
                    return CortirigError(problem)
            runtime.sleep(tone.duration_s * config.sound)
    except CortirigError as error:
        return error
    return None


def _await_cue(number: int, events: SimpleQueue[DisplayEvent], runtime: Runtime) -> str:
    give_up = runtime.now() + _PATIENCE_S
    while runtime.now() < give_up:
        if events.empty():
            runtime.sleep(0.01)
            continue
        event = events.get()
        if isinstance(event, Shown) and event.number == number:
            return ""
        if isinstance(event, DisplayState) and event.problem:
            return event.problem
    return f"The window opened, but did not present a cue within {_PATIENCE_S:g} s."
