import json

import numpy as np
import pytest

from mocks.emulators import TRIGGER_BOX
from rig.config.load import load_rig
from rig.cues.values import Tone
from rig.errors import ConfigError
from rig.preflight.timing import measure_timing
from support.equipment import AMPLIFIER, RIG, Equipment

PHOTODIODE = '\n[devices.eeg.channels.EXG8]\nkind = "photodiode"\n'
BOX_LATENCY_MS = 0.5


def wire_up(equipment, input_s=0.0, light_s=0.014):
    """EXG7 follows the sync line and EXG8 the screen, both through the amplifier's filter."""
    cable, cues = equipment.world.cable, equipment.cues
    equipment.inputs["EXG7"] = lambda t: 5e-3 * (cable.levels(t - input_s) >> 7)
    equipment.inputs["EXG8"] = lambda t: 2e-3 * (np.searchsorted(cues, t - input_s - light_s) % 2)
    return equipment


def measured(equipment, **options):
    result = measure_timing(equipment.rig, equipment.runtime, seconds=12, **options)
    return {(delay.device, delay.path): delay for delay in result.delays}, result.failures


def test_a_slower_trigger_box_shows_on_every_device(tmp_path):
    quick, _ = measured(Equipment(tmp_path))
    equipment = Equipment(tmp_path)
    equipment.wires[TRIGGER_BOX].emulator.latency_s = (0.007, 0.011)
    slow, failures = measured(equipment)
    assert failures == []
    assert list(slow) == [("eeg", "trigger"), ("cell", "trigger")]
    for key, delay in slow.items():
        # Even the promptest delivery waits for up to a sample.
        assert 0 < quick[key].delay_ms < BOX_LATENCY_MS + 2.5
        assert delay.delay_ms - quick[key].delay_ms == pytest.approx(9 - BOX_LATENCY_MS, abs=1)
        assert delay.jitter_ms == pytest.approx(4 / np.sqrt(12), rel=0.45)
    assert equipment.world.cable.codes[-1] == 0


@pytest.mark.parametrize("input_s", [0.0, 0.0063, 0.036])
def test_the_input_and_screen_delays_are_those_planted(tmp_path, input_s):
    equipment = wire_up(Equipment(tmp_path, AMPLIFIER + PHOTODIODE), input_s)
    delays, failures = measured(equipment, loopbacks=["eeg.EXG7"])
    assert failures == []
    assert delays["eeg", "input"].delay_ms == pytest.approx(input_s * 1e3, abs=0.3)
    assert delays["eeg", "screen"].delay_ms == pytest.approx(14 - BOX_LATENCY_MS, abs=0.4)


def test_a_known_input_delay_is_not_blamed_on_the_screen(tmp_path):
    equipment = wire_up(Equipment(tmp_path, f"{AMPLIFIER}delay_ms = 20\n{PHOTODIODE}"), 0.02)
    delays, _ = measured(equipment)
    assert delays["eeg", "screen"].delay_ms == pytest.approx(14 - BOX_LATENCY_MS, abs=0.4)


@pytest.mark.parametrize(("sound_s", "input_s"), [(0.031, 0.0), (0.24, 0.0063)])
def test_a_tones_delay_is_that_planted(tmp_path, sound_s, input_s):
    equipment, tones = wire_up(Equipment(tmp_path, AMPLIFIER), input_s), []
    equipment.runtime._perceive = lambda time, cue: (
        isinstance(cue, Tone) and tones.append((time, cue))
    )

    def microphone(times):
        volts = 0.03 + 2e-4 * np.sin(2 * np.pi * 50 * times)
        for onset, tone in tones[-2:]:
            t = times - onset - sound_s - input_s
            size = np.clip(np.minimum(t, tone.duration_s - t) / 0.005, 0, 1)
            volts = volts + 2e-3 * size * np.sin(2 * np.pi * tone.frequency_hz * t)
        return volts

    equipment.inputs["EXG6"] = microphone
    delays, failures = measured(equipment, loopbacks=["eeg.EXG7"], microphone="eeg.EXG6")
    assert failures == []
    assert delays["eeg", "sound"].delay_ms == pytest.approx(sound_s * 1e3 - BOX_LATENCY_MS, abs=1)


def test_a_microphone_that_hears_nothing_gets_no_figure(tmp_path):
    delays, failures = measured(Equipment(tmp_path, AMPLIFIER), microphone="eeg.EXG6")
    assert list(delays) == [("eeg", "trigger")] and ("EXG6 does not pick up") in failures[0]


def test_what_is_not_wired_gets_no_figure(tmp_path):
    equipment = Equipment(tmp_path, RIG + PHOTODIODE)
    equipment.rewire("cell", lambda levels: levels * 0)
    delays, failures = measured(equipment, loopbacks=["eeg.EXG7"])
    assert list(delays) == [("eeg", "trigger")]
    starts = ("eeg: EXG7 does not show", "eeg: EXG8 does not follow", "cell: its sync pulses")
    assert all(text.startswith(start) for text, start in zip(failures, starts, strict=True))


@pytest.mark.parametrize("loopback", ["EXG7", "amp.EXG7", "eeg.EXG9", "eeg.Status"])
def test_a_wrong_loopback_is_refused_before_measuring(tmp_path, loopback):
    equipment = Equipment(tmp_path, AMPLIFIER)
    with pytest.raises(ConfigError):
        measured(equipment, loopbacks=[loopback])
    assert equipment.runtime.now() < 2


def test_the_command_saves_the_delay_only_when_asked(tmp_path, run_cli, monkeypatch):
    equipment = wire_up(Equipment(tmp_path), 0.004)
    monkeypatch.setattr("rig.preflight.timing.Runtime", lambda: equipment.runtime)
    command = ["timing", "--rig", equipment.path, "--seconds", 10, "--loopback", "eeg.EXG7"]
    assert "trigger input to EXG7" in run_cli(*command).stdout
    assert equipment.path.read_text(encoding="utf-8") == RIG
    assert json.loads(run_cli(*command, "--save", "--json").stdout)["failures"] == []
    assert load_rig(equipment.path).devices["eeg"].delay_ms == pytest.approx(4, abs=0.3)
    assert "# Measured with the blue weights." in equipment.path.read_text(encoding="utf-8")
