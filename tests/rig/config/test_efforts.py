import pytest

from rig.config.load import parse_rig
from rig.config.template import rig_text
from rig.cues import values as cues
from rig.cues.scene import Scene
from rig.cues.shapes import Text
from rig.errors import ConfigError
from rig.streams import Channel, StreamInfo
from support.efforts import GRIP_RIG


def test_an_effort_has_its_sensors_unit_and_a_lever_makes_it_a_torque():
    rig = parse_rig(GRIP_RIG + '[efforts.wrist]\nchannel = "daq.ai0"\nlever_arm_m = 0.08\n')
    efforts, signals = rig.effort_specs(), rig.signal_specs("left")
    assert {name: one.unit for name, one in efforts.items()} == {
        "grip": "N",
        "other_grip": "N",
        "wrist": "Nm",
    }
    assert [signals[name].matrix for name in efforts] == [((1,),), ((-1,),), ((0.08,),)]
    assert [one.side("left") for one in efforts.values()] == ["left", "right", "left"]


def test_a_direction_of_the_six_axis_cell_can_be_given_a_name_and_a_muscle():
    text = rig_text("abduction-self-initiated")
    muscle = next(iter(parse_rig(text).muscles))
    text += f'[efforts.push]\ndirection = "elbow_extension"\nmuscle = "{muscle}"\n'
    push = parse_rig(text).effort_specs()["push"]
    assert (push.signal, push.component, push.sign) == ("torque", "elbow_flexion", -1)
    assert push.muscle == muscle


def test_an_electrode_that_is_read_as_a_signal_stays_an_electrode():
    rig = parse_rig(rig_text("emg-hold") + '[signals.motor]\nchannel = "eeg.C3"\n')
    names = ("C3", "EXG1", "EXG2")
    info = StreamInfo(tuple(Channel(name, "eeg", "V") for name in names), 1024, "float32")
    assert rig.configure("eeg", info).channels[0].kind == "eeg"
    with pytest.raises(ConfigError, match="C3"):
        rig.configure("eeg", StreamInfo(info.channels[1:], 1024, "float32"))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('[efforts.pinch]\nchannel = "daq.ai4"', "as a force or a torque.*cortirig calibrate"),
        ('[efforts.pinch]\nchannel = "dak.ai0"', "Did you mean daq|no .devices.dak"),
        ('[efforts.pinch]\nmuscle = "finger_flexors"', "has no sensor"),
        ('[efforts.pinch]\nchannel = "daq.ai0"\nmuscle = "finger_flexor"', "mean finger_flexors"),
        ('[efforts.a]\nchannel = "daq.ai0"\nmuscle = "other_finger_flexors"', "on the other arm"),
        ('[efforts.force]\nchannel = "daq.ai0"', r"same name as \[force\]"),
        ('[signals.grip]\nchannel = "daq.ai4"', r"same name as \[efforts.grip\]"),
        ('[efforts."a,b"]\nchannel = "daq.ai0"', "letters, digits and underscores"),
        ('[efforts.push]\ndirection = "elbow_flexon"', "Did you mean elbow_flexion"),
    ],
)
def test_a_faulty_table_is_refused_with_its_remedy(table, message):
    with pytest.raises(ConfigError, match=message):
        parse_rig(f"{GRIP_RIG}\n{table}\n")


def test_the_participant_is_asked_for_each_effort_in_its_own_words():
    text = GRIP_RIG.replace("[efforts.grip]\n", '[efforts.grip]\ntext = "Drücken"\n')
    scene = Scene(parse_rig(text).display)

    def words(cue):
        return " ".join(shape.text for shape in scene.shapes(cue) if isinstance(shape, Text))

    assert words(cues.TorqueBar(0.0, 0.2, 0.02, direction="grip")) == "Drücken"
    assert words(cues.Instruction("ready_grip")) == "Get ready. Drücken."
    assert words(cues.Effort("other_grip", 0.0, 0.0, unit="N")) == "Squeeze with your other hand"
