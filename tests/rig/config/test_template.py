from collections import Counter

import pytest

from rig.config.load import parse_rig
from rig.config.template import STUDIES, rig_text
from rig.errors import ConfigError
from rig.protocol.loading import protocol_names
from rig.streams import StreamInfo
from support.virtual_session import layout_of

AMPLIFIERS = ("biosemi", "neuroscan", "curry", "brainproducts", "lsl")
# From the papers: amplifier, scalp electrodes, rate, muscles, and the signals beside them.
PAPERS = {
    "abduction-hold": ("biosemi", 32, 2048, 1, {"torque"}),
    "abduction-self-initiated": ("biosemi", 160, 1000, 8, {"torque"}),
    "reach": ("neuroscan", 64, 1000, 3, {"angle", "position", "force"}),
    "wrist-cued": ("brainproducts", 60, 500, 2, set()),
}


def test_every_protocol_has_a_rig():
    assert set(STUDIES) >= set(protocol_names()) - {"rest"}


@pytest.mark.parametrize("amplifier", [None, *AMPLIFIERS[:-1]])
@pytest.mark.parametrize("protocol", PAPERS)
def test_each_rig_matches_its_paper_on_any_amplifier(protocol, amplifier):
    usual, electrodes, rate, muscles, signals = PAPERS[protocol]
    rig = parse_rig(rig_text(protocol, amplifier))
    streams = {name: rig.configure(name, layout_of(rig, name)) for name in rig.devices}
    assert rig.address("eeg").scheme == (amplifier or usual)
    assert Counter(channel.kind for channel in streams["eeg"].channels)["eeg"] == electrodes
    assert streams["eeg"].rate == pytest.approx(rate, rel=0.025)
    assert len(rig.muscles) == muscles
    assert set(rig.signal_specs("left")) == signals


@pytest.mark.parametrize("protocol", PAPERS)
def test_the_examples_in_comments_work_once_uncommented(protocol):
    lines = rig_text(protocol, "lsl").splitlines()
    examples = (
        "# [",
        "# name =",
        "# kind =",
        "# events =",
        "# devices =",
        "# channels =",
        "# arm =",
    )
    rig = parse_rig("\n".join(line[2:] if line.startswith(examples) else line for line in lines))
    assert rig.lsl_out.devices == ("eeg",)
    assert rig.devices["eeg"].channels["AUX8"].kind == "photodiode"
    assert max(map(len, lines)) <= 100


def test_reach_has_its_emg_on_a_second_system_tied_by_the_sync_line():
    rig = parse_rig(rig_text("reach"))
    assert {muscle.stream for muscle in rig.muscle_list()} == {"emg"}
    assert layout_of(rig, "emg").trigger_column is not None
    assert [layout_of(rig, name).rate for name in ("emg", "manipulandum")] == [1000, 200]


def test_a_labs_own_protocol_gets_the_holds_rig_or_the_six_axis_one():
    assert rig_text("ramp") == rig_text("abduction-hold")
    rig = parse_rig(rig_text("ramp", six_axis=True))
    assert len(rig.signal_specs("right")["torque"].components) == 4
    assert [doubt for doubt, _ in rig.torque.doubts(rig.folder)] == []


def test_an_unknown_amplifier_is_refused():
    with pytest.raises(ConfigError, match="Did you mean biosemi"):
        rig_text("reach", "biosemy")


@pytest.mark.parametrize("emg", [None, "delsys"])
@pytest.mark.parametrize("protocol", STUDIES)
def test_no_template_joins_two_devices_inputs_or_leaves_a_terminal_mode_open(protocol, emg):
    rig = parse_rig(rig_text(protocol, emg=emg))
    assert not any(device.shared_channel for device in rig.devices.values())
    addresses = map(rig.address, rig.devices)
    assert all(one.options["terminal"] == "rse" for one in addresses if one.scheme == "nidaq")


def test_a_renamed_input_answers_to_each_of_its_names():
    rig = parse_rig(rig_text() + '[devices.eeg.channels]\nEXG1.name = "front"\nC3.name = "hand"')
    info = rig.configure("eeg", layout_of(rig, "eeg"))
    stored = StreamInfo.from_json(info.to_json())
    assert {stored.index(name) for name in ("front", "EXG1", "ex1")} == {32}
    assert stored.channels[32].kind == "emg"
    assert stored.index("C3") == stored.index("A8") == stored.index("hand")
