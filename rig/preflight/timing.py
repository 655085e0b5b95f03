"""Measure how late triggers, analog inputs, the screen and the sound are."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace

import numpy as np

from rig.acquisition.devices import Acquisition
from rig.acquisition.link import Link
from rig.config.channels import split_reference
from rig.config.model import Rig
from rig.cues.display import Display, Shown
from rig.cues.speaker import FADE_S
from rig.cues.values import Fixation, Instruction, Tone
from rig.devices.runtime import Runtime
from rig.errors import ConfigError, suggest
from rig.preflight.delays import Delay, TimedSamples, UnmeasurableError
from rig.preflight.listener import Listener
from rig.system.progress import Progress, no_progress
from rig.system.promptness import prompt_threads
from rig.triggers.bus import Sent, TriggerBus

# Long enough for a slow screen to answer, and no multiple of a common frame.
_CUE_EVERY_S = 0.413
_SCREEN_WINDOW_S = (-0.02, 0.2)
_INPUT_WINDOW_S = (-0.05, 0.15)
_SOUND_WINDOW_S = (-0.1, 0.45)
_TONE_S = 0.1
_SAMPLES_PER_CYCLE = 5


@dataclass
class TimingResult:
    delays: list[Delay] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    """Each delay that should have been measured and was not, with cause and remedy."""


def measure_timing(
    rig: Rig,
    runtime: Runtime | None = None,
    *,
    seconds: float = 20.0,
    loopbacks: Sequence[str] = (),
    microphone: str | None = None,
    display: bool = True,
    progress: Progress = no_progress,
) -> TimingResult:
    """`loopbacks` are analog channels, as device.channel, that are wired to the sync line.

    `microphone` is one that hears the speaker, or is wired to the sound card's output.
    """
    runtime = runtime or Runtime()
    sent: list[Sent] = []
    bus = TriggerBus(rig, runtime, sent.append)
    result = TimingResult()
    with ExitStack() as stack:
        stack.enter_context(prompt_threads())
        acquisition = stack.enter_context(Acquisition(rig, runtime))
        acquisition.require_all()
        wired = {
            name: link
            for name, link in acquisition.links.items()
            if link.receives_triggers and link.info and link.info.rate
        }
        if not wired:
            raise ConfigError(
                f"No device of {rig.label} receives triggers. Wire one to the trigger box."
            )
        looped = _looped_columns(wired, loopbacks)
        diodes = {name: _photodiodes(link) for name, link in acquisition.links.items() if display}
        heard_on = _looped_columns(wired, [microphone] if microphone else [])
        tone = next((_test_tone(wired[name]) for name in heard_on), None)
        screen = None
        if tone or any(diodes.values()):
            config = rig.display.model_copy(update={"sound": tone is not None})
            screen = stack.enter_context(closing(runtime.make_display(config, acquisition.post)))
            screen.open()
        listener = Listener(acquisition)
        listener.bus = stack.enter_context(bus)
        _stimulate(listener, screen, tone, seconds, progress)
        result.failures += filter(None, [bus.problem])

    pulses = np.array([pulse.time for pulse in sent])
    shown = [event for event in listener.others if isinstance(event, Shown)]
    flips, onsets = (np.array([e.time for e in shown if e.number % 2 == odd]) for odd in (0, 1))
    for name in acquisition.links:
        try:
            if name in wired:
                trace = TimedSamples(name, listener.heard[name], pulses)
                _measure(rig, trace, looped.get(name), diodes.get(name, []), flips, result)
                if name in heard_on:
                    _measure_sound(rig, trace, heard_on[name], onsets, result)
            elif diodes.get(name):
                raise UnmeasurableError("its photodiode needs sync pulses. Wire it to the box.")
        except UnmeasurableError as error:
            result.failures.append(f"{name}: {error}")
    return result


def _looped_columns(wired: dict[str, Link], references: Sequence[str]) -> dict[str, int]:
    columns = {}
    for device, channel in map(split_reference, references):
        info = wired[device].info if device in wired else None
        if info is None or not channel or device in columns:
            raise ConfigError(
                "A loop-back or microphone is written device.channel, once for each device that "
                "takes triggers. " + suggest(device, wired)
            )
        columns[device] = info.index(channel)
        if info.channels[columns[device]].kind in ("trigger", "counter"):
            raise ConfigError(
                f"{device}.{channel} is not an analog input. Name the input that is wired to the "
                "sync line."
            )
    return columns


def _photodiodes(link: Link) -> list[int]:
    channels = link.info.channels if link.info else ()
    return [column for column, channel in enumerate(channels) if channel.kind == "photodiode"]


def _test_tone(link: Link) -> Tone:
    """Low enough to pass the device's filters."""
    assert link.info
    return Tone(link.info.rate / _cycle(link.info.rate), _TONE_S)


def _cycle(rate_hz: float) -> int:
    """Odd, so that a mean over it shifts nothing."""
    return max(_SAMPLES_PER_CYCLE, round(rate_hz / Tone().frequency_hz) | 1)


def _stimulate(
    listener: Listener,
    screen: Display | None,
    tone: Tone | None,
    seconds: float,
    progress: Progress,
) -> None:
    steps = round(seconds / _CUE_EVERY_S)
    for step in range(steps):
        progress("Measuring", step / steps)
        listener.listen(_CUE_EVERY_S)
        if screen:
            screen.show(Instruction("relax") if step % 2 else Fixation(), 2 * step)
        if screen and tone and step % 2:
            screen.show(tone, 2 * step + 1)
    assert listener.bus
    listener.bus.sends_sync = False
    listener.listen(1.0)


def _measure(
    rig: Rig,
    trace: TimedSamples,
    looped: int | None,
    diodes: list[int],
    flips: np.ndarray,
    result: TimingResult,
) -> None:
    result.delays.append(trace.trigger_delay())
    if looped is not None:
        if delay := trace.step_delay("input", looped, trace.edges, _INPUT_WINDOW_S):
            result.delays.append(delay)
        else:
            result.failures.append(
                f"{trace.device}: {trace.info.names[looped]} does not show the sync pulses. "
                "With nobody connected to the amplifier, wire it to the sync line through a "
                "divider that suits its range. Remove that wire before the next participant."
            )
    input_ms = _input_ms(rig, trace.device, result)
    for column in diodes:
        if delay := trace.step_delay("screen", column, trace.samples_at(flips), _SCREEN_WINDOW_S):
            result.delays.append(replace(delay, delay_ms=delay.delay_ms - input_ms))
        else:
            result.failures.append(
                f"{trace.device}: {trace.info.names[column]} does not follow the screen. Set "
                "photodiode in [display], put the diode on that patch, and use full brightness."
            )


def _measure_sound(
    rig: Rig, trace: TimedSamples, column: int, onsets: np.ndarray, result: TimingResult
) -> None:
    # A tone reaches half its size half-way through its fade.
    causes = trace.samples_at(onsets + FADE_S / 2)
    if delay := trace.step_delay("sound", column, causes, _SOUND_WINDOW_S, _cycle(trace.info.rate)):
        input_ms = _input_ms(rig, trace.device, result)
        result.delays.append(replace(delay, delay_ms=delay.delay_ms - input_ms))
    else:
        result.failures.append(
            f"{trace.device}: {trace.info.names[column]} does not pick up the tones. Put the "
            "microphone at the speaker and raise the volume. A small speaker needs 2000 Hz or "
            "more from the device, since the test tone is at most a fifth of its rate."
        )


def _input_ms(rig: Rig, device: str, result: TimingResult) -> float:
    measured = (d.delay_ms for d in result.delays if (d.device, d.path) == (device, "input"))
    return next(measured, rig.devices[device].delay_ms or 0.0)
