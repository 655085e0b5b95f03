import pytest

from rig.config.load import load_rig, parse_rig
from rig.errors import ConfigError

CLEAN = """\
mains_hz = 50
[devices.eeg]
url = "biosemi://127.0.0.1:8888"
[devices.cell]  # Ein "Zitat", 0,5 „x“
url = "serial://COM4"
rate = 500
columns = ["Force"]
sync = false
channels.Force = { unit = "N", kind = "force", name = "Pull" }
[torque]
channel = "cell.Force"
lever_arm_m = 0.25
[muscles.Biceps]
channels = ["eeg.EXG1", "eeg.EXG2"]
arm = "left"
"""


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("0.25", "0,25"),
        ("0.25", "0,250 # m"),
        ("0.25", '"0,25"'),
        ("false", "False"),
        ('"left"', '"L"'),
        ('"left"', "“Left”"),
        ("mains_hz = ", "Mains_Hz\xa0=\xa0"),
        ("[torque]\nchannel", "[TORQUE]\nChannel"),
        ('"cell.Force"', '"Cell.Force"'),
        ("[muscles.", "[Muscles."),
        ("channels.Force = { unit", "Channels.Force = { Unit"),
        ('"force"', '"Force"'),
        (CLEAN, f"```toml\n{CLEAN}```\n"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_a_typed_rig_file_means_what_the_clean_one_does(tmp_path, clean, typed, encoding):
    (tmp_path / "rig.toml").write_text(CLEAN.replace(clean, typed), encoding, newline="\r\n")
    rig = load_rig(tmp_path)
    assert rig.model_dump() == parse_rig(CLEAN).model_dump()
    assert (rig.torque.lever_arm_m, rig.muscles["Biceps"].arm) == (0.25, "left")


def test_a_clean_file_is_left_as_it_is():
    assert parse_rig(CLEAN).text == CLEAN


def test_a_comma_that_may_separate_thousands_is_refused_with_its_line():
    with pytest.raises(ConfigError, match=r"(?s)line 6.*rate = 2,048.*no thousands separators"):
        parse_rig(CLEAN.replace("500", "2,048"))
