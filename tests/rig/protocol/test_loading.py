import re

import pytest

from rig.config.load import parse_rig
from rig.config.template import rig_text
from rig.errors import ProtocolError
from rig.protocol.loading import check_fits, load_protocol
from support.own_protocol import RAMP_AND_HOLD, write_protocol

LAST_ROW = '("timeout", "result", "rest"),'


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            LAST_ROW,
            LAST_ROW + '("timeout", "lost", "rest"),',
            "nothing leads .* to the state 'lost'",
        ),
        ('self.trigger("hold")', 'self.fire("held")', "has no event 'held'"),
        ('self.trigger("hold")', 'self.fire("relaxed")', "'relaxed' is fired in the state 'hold'"),
        (LAST_ROW, LAST_ROW + '("slip", "hold", "rest"),', "nothing fires the event 'slip'"),
        (LAST_ROW, LAST_ROW + '("timeout", "hold", "rest"),', "leads from 'hold' twice"),
        (LAST_ROW, LAST_ROW + '("pause", "hold", "rest"),', "'pause' is built in"),
        (LAST_ROW, '("timeout", "result"),', r"is not \(event, from, to\)"),
        (LAST_ROW, "", "'result' sets a timeout that leads nowhere"),
        (LAST_ROW, '("timeout", "result", "ramp"),', "is a dead end"),
        ("self.timeout(2.0)", "pass", "'result' waits for a timeout that is never set"),
        ("def during_hold", "def during_hols", "would never run.*Did you mean hold"),
        ('self.trigger("hold")', 'self.trigger("hol")', "has no 'hol'. Did you mean hold"),
        ("self.settings.rest_s", "self.settings.rests", "no setting rests. Did you mean rest_s"),
        ("hold_time=", "start=", "every trial has a column 'start'"),
        ('"hold": 2', '"hold": 1', "share the code 1"),
        ('"hold": 2', '"hold": 256', "has the code 256"),
        ('("coherence",)', '("coherence")', "analyses must be a tuple"),
        ("analyses =", 'needs = ("torgue",)\n    analyses =', "Did you mean torque"),
        ("Settings(TorqueSettings)", "Settings", "Settings has no base"),
        ("def enter_hold(self):", "def enter_hold(self)", "expected ':'"),
        ("from pydantic", "from pydantik", "install that package"),
    ],
)
def test_a_faulty_protocol_is_refused_with_its_line(tmp_path, old, new, message):
    with pytest.raises(ProtocolError, match=rf"ramp_and_hold\.py, line \d+: .*{message}"):
        load_protocol(write_protocol(tmp_path, old, new))


def test_the_line_is_the_faulty_one(tmp_path):
    line = RAMP_AND_HOLD.splitlines().index('        self.trigger("hold")') + 1
    with pytest.raises(ProtocolError, match=f"line {line}:"):
        load_protocol(write_protocol(tmp_path, 'self.trigger("hold")', 'self.trigger("x")'))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("class RampAndHold(TorqueProtocol)", "class RampAndHold", "holds no protocol"),
        ("class Ramp", "class Other(TorqueProtocol): ...\nclass Ramp", "several protocols"),
        ("class Ramp", "class Smiley(Result): ...\nclass Ramp", "Smiley, which the window cannot"),
        (
            "Settings(TorqueSettings)",
            "Settings(TorqueSettings.__mro__[2])",
            "no setting relax_timeout_s",
        ),
    ],
)
def test_a_file_must_hold_one_protocol_that_can_run(tmp_path, old, new, message):
    with pytest.raises(ProtocolError, match=message):
        load_protocol(write_protocol(tmp_path, old, new))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_loads(tmp_path, encoding):
    text = RAMP_AND_HOLD.replace("hold it.", "hold it ± 5 %.")
    (path := tmp_path / "Ramp.PY").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_protocol(path).source == text


@pytest.mark.parametrize(
    ("code", "lines", "message"),
    [(16, 4, "needs 5 lines, but rig.toml has lines = 4"), (9, 4, "line of the sync pulses")],
)
def test_a_code_that_the_rig_cannot_send_is_refused(tmp_path, code, lines, message):
    cls = load_protocol(write_protocol(tmp_path, '"hold": 2', f'"hold": {code}')).cls
    text = re.sub(r"(?m)^(lines|sync_bit) =.*$", "", rig_text("abduction-hold", None))
    wide = parse_rig(text)
    narrow = parse_rig(text.replace("[triggers]", f"[triggers]\nlines = {lines}\nsync_bit = 3"))
    check_fits(cls, cls.Settings(), wide, "right")
    with pytest.raises(ProtocolError, match=message):
        check_fits(cls, cls.Settings(), narrow, "right")


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [("reach", {}, r"no \[position\] table"), ("mvt", {"directions": "all"}, "six-axis cell")],
)
def test_a_rig_without_the_signal_is_refused(name, settings, message):
    cls, rig = load_protocol(name).cls, parse_rig(rig_text("abduction-hold", None))
    with pytest.raises(ProtocolError, match=message):
        check_fits(cls, cls.Settings(**settings), rig, "right")
