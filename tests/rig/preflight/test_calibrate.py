import tomllib

import numpy as np
import pytest
import typer

from rig.config.load import load_rig
from rig.errors import CortirigError
from rig.preflight.calibration import parse_value
from rig.preflight.rig_edit import with_values
from support.equipment import AMPLIFIER, RIG, Equipment


@pytest.fixture
def calibrate(run_cli, monkeypatch):
    """Each step sets the channel's reading, and then types an answer."""

    def run(equipment, channel, steps, *arguments, save="y"):
        steps = list(steps)

        def prompt(text, default=None):
            if not steps:
                raise typer.Abort
            reading, typed = steps.pop(0)
            equipment.inputs[channel] = reading if callable(reading) else lambda times: reading
            return typed or default

        monkeypatch.setattr("rig.devices.runtime.Runtime", lambda: equipment.runtime)
        monkeypatch.setattr(typer, "prompt", prompt)
        return run_cli("calibrate", "--rig", equipment.path, *arguments, input=f"{save}\n")

    return run


def config_of(equipment, device="cell", channel="force"):
    return load_rig(equipment.path).devices[device].channels[channel]


def test_a_load_cell_is_calibrated_with_a_mass_and_only_two_lines_change(tmp_path, calibrate):
    equipment = Equipment(tmp_path)
    result = calibrate(equipment, "force", [(8200, ""), (-31_800, "2 kg")])
    assert result.exit_code == 0
    assert config_of(equipment).scale == pytest.approx(2 * 9.80665 / -40_000, rel=1e-4)
    assert config_of(equipment).zero == pytest.approx(8200, abs=0.3)
    after = equipment.path.read_text(encoding="utf-8").splitlines()
    changed = [new for old, new in zip(RIG.splitlines(), after, strict=True) if old != new]
    assert [line.split()[0] for line in changed] == ["scale", "zero"]
    assert changed[0].endswith("   # per count")


def test_a_goniometer_on_an_amplifier_is_calibrated_before_the_file_is_valid(tmp_path, calibrate):
    text = AMPLIFIER.replace("ex=8", "ex=8&sensors=1")
    equipment = Equipment(tmp_path, text)
    equipment.path.write_text(f'{text}\n[angle]\nchannel = "eeg.Erg1"\n', encoding="utf-8")
    steps = [(0.02, "30"), (0.11, "120")]
    assert calibrate(equipment, "Erg1", steps, "eeg.Erg1", "--unit", "deg").exit_code == 0
    config = config_of(equipment, "eeg", "Erg1")
    assert (0.08 - config.zero) * config.scale == pytest.approx(90, abs=0.01)


def test_zeroing_keeps_the_scale(tmp_path, calibrate):
    equipment = Equipment(tmp_path)
    assert calibrate(equipment, "force", [(9000, "5")], "--zero").exit_code == 0
    assert config_of(equipment).scale == 0.01
    assert config_of(equipment).zero == pytest.approx(8500, abs=0.3)


def test_a_typing_slip_or_a_clipped_reading_is_asked_for_again(tmp_path, calibrate):
    equipment = Equipment(tmp_path)
    steps = [(0, "0"), (1, "ten"), (1, "10 deg"), (2e5, "500"), (50_000, "100")]
    result = calibrate(equipment, "force", steps)
    for words in ("not a number", "not a unit of force", "at its limit"):
        assert words in result.stderr
    assert config_of(equipment).scale == pytest.approx(0.002, rel=1e-4)


@pytest.mark.parametrize(
    ("steps", "arguments", "words"),
    [
        ([(8000, "0"), (8000, "20")], [], "this is the sensor's channel"),
        ([(8000, "0"), (lambda t: 9000 + 200 * np.sin(3 * t), "20")], [], "hold it still"),
        ([(8000, "20"), (9000, "20")], [], "are the same"),
        ([(lambda t: 8000 + 200 * np.sin(3 * t), "0")], ["--zero"], "Keep it still"),
        ([(8000, "0")], [], "Aborted"),
        ([], ["--unit", "deg"], "needs cell.force in N"),
        ([], ["--unit", "mV"], "not a unit of force"),
        ([], ["cell.counter", "--unit", "N"], "not a sensor"),
        ([], ["cell.froce", "--unit", "N"], "Did you mean force"),
        ([], ["cel.force"], "Did you mean cell"),
        ([], ["force"], "cell.force"),
        ([], ["eeg.EXG1", "--unit", "N"], "the muscle deltoid"),
        ([], ["eeg.EXG5", "--zero"], "no scale to keep"),
    ],
)
def test_a_doubtful_calibration_changes_nothing(tmp_path, calibrate, steps, arguments, words):
    equipment = Equipment(tmp_path)
    result = calibrate(equipment, "force", steps, *arguments)
    assert result.exit_code == 1
    assert words in result.stderr
    assert equipment.path.read_text(encoding="utf-8") == RIG


def test_declining_changes_nothing(tmp_path, calibrate):
    equipment = Equipment(tmp_path)
    assert calibrate(equipment, "force", [(0, "0"), (900, "9")], save="n").exit_code == 0
    assert equipment.path.read_text(encoding="utf-8") == RIG


@pytest.mark.parametrize("text", ["[devices", "devices = 3", "mains_hz = 50", "devices.cell = {}"])
def test_a_broken_rig_file_gets_a_message(tmp_path, run_cli, text):
    (tmp_path / "rig.toml").write_text(text, encoding="utf-8")
    result = run_cli("calibrate", "cell.force", "--unit", "N", "--rig", tmp_path)
    assert result.exit_code == 1
    assert result.stderr.startswith("Error: rig.toml")


@pytest.mark.parametrize(
    ("typed", "unit", "value"),
    [
        ("19,6", "N", 19.6),
        ("2kg", "N", 19.6133),
        ("1 lb", "N", 4.44822),
        ("−45°", "deg", -45),
        ("1.500", "N", 1.5),
        ("1e2", "N", 100),
        ("5 cm", "mm", 50),
        (" .5 ", "Nm", 0.5),
    ],
)
def test_values_are_read_as_typed(typed, unit, value):
    assert parse_value(typed, unit) == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize("typed", ["1,500", "", "nan", "1e999", "2 3", "2 stone"])
def test_ambiguous_values_are_refused(typed):
    with pytest.raises(CortirigError):
        parse_value(typed, "N")


@pytest.mark.parametrize(
    "table",
    [
        "",
        "[devices.a.channels]\nx = { scale = 1 }\n",
        "[devices.a.channels]\ny = { scale = 1 }\n",
        "channels = { y = { scale = 1 } }\n",
        "channels.x.scale = 1\n",
        "channels.y.scale = 1\n",
        "[display]\n[devices.a.channels.x]\nscale = 1\n",
    ],
)
def test_every_spelling_of_a_table_is_edited_with_its_comments_kept(table):
    text = f'# first\n[devices.a]\nurl = "u"  # port\n{table}\n# last\n[torque]\n'
    edited = with_values(text, ["devices", "a", "channels", "x"], {"scale": 2.5, "zero": 1e-9})
    channels = tomllib.loads(edited)["devices"]["a"]["channels"]
    assert channels["x"] == {"scale": 2.5, "zero": 1e-9}
    assert all(comment in edited for comment in ("# first", "# port", "# last\n[torque]"))
