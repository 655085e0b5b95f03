import pytest

from rig.config.load import parse_rig
from rig.config.template import rig_text
from rig.preflight.isolation import check_isolation
from support.virtual_session import layout_of


@pytest.mark.parametrize(
    ("keys", "warned"),
    [
        ("", False),
        ('shared_channel = ["ai3", "eeg.EXG1"]', True),
        ('shared_channel = ["ai3", "eeg.EXG1"]\nisolated = true', False),
        ('shared_channel = ["ai3", "manipulandum.x"]', False),
    ],
)
def test_a_wire_to_an_amplifiers_input_is_warned_of_unless_it_is_isolated(keys, warned):
    rig = parse_rig(rig_text("reach", "biosemi").replace("[devices.emg]", f"[devices.emg]\n{keys}"))
    checks = check_isolation(rig, {name: layout_of(rig, name) for name in rig.devices})
    assert [check.name for check in checks] == ["emg: patient isolation"] * warned
