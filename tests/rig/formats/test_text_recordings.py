import numpy as np
import pytest

from rig.errors import CortirigError
from rig.formats import open_any

ROWS = [(i / 1000, round(0.25 * (-1) ** i + i / 8, 3), 10.5 + i) for i in range(40)]


def table(header="time (s),EMG (mV),angle (deg)", separator=",", decimal=".", rows=ROWS):
    lines = (separator.join(str(value).replace(".", decimal) for value in row) for row in rows)
    return "\n".join([header, *lines, ""])


FORMS = {
    "plain": table().encode("utf-8"),
    "utf-16": table().encode("utf-16"),
    "code page": table("Zeit (s),EMG (mV),angle (°)").encode("cp1252"),
    "semicolons": table("TIME [s];EMG [mV];angle [deg]", ";", ",").encode("utf-8-sig"),
    "titles": ("Visit 2, left arm\r\n\r\n" + table("t_s\tEMG_mV\tangle_deg", "\t")).encode("ascii"),
    "unit row": table("time,EMG,angle\ns,mV,deg").encode("ascii"),
    "stated rate": table(
        "# Sampling rate: 1 kHz\n# EMG_mV angle_deg", " ", rows=[row[1:] for row in ROWS]
    ).encode("ascii"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_table_gives_the_same_recording(tmp_path, form):
    (tmp_path / "arm.txt").write_bytes(FORMS[form])
    with open_any(tmp_path / "arm.txt") as recording:
        stream = recording.streams["arm"]
        assert [(c.kind, c.unit) for c in stream.info.channels] == [("emg", "V"), ("angle", "deg")]
        assert stream.rate == 1000
        assert stream.data[:] == pytest.approx(np.array(ROWS)[:, 1:] * [1e-3, 1])


def test_missing_rows_are_a_gap(tmp_path):
    (tmp_path / "arm.csv").write_text(table(rows=ROWS[:20] + ROWS[25:]), encoding="utf-8")
    with open_any(tmp_path / "arm.csv") as recording:
        assert [(gap.sample, gap.missing) for gap in recording.reference.timing.gaps] == [(20, 5)]


def test_a_wrong_cell_is_named(tmp_path):
    (tmp_path / "arm.csv").write_text(table().replace("20.5", "2O.5"), encoding="utf-8")
    with (
        pytest.raises(CortirigError, match=r"arm.csv, row 12, column 3: '2O.5'"),
        open_any(tmp_path / "arm.csv"),
    ):
        pass


def test_microvolts_taken_for_volts_are_flagged(tmp_path):
    (tmp_path / "arm.csv").write_text("EMG\n" + "40\n-35\n" * 100, encoding="utf-8")
    with open_any(tmp_path / "arm.csv", rate=100, unit="V") as recording:
        assert "EMG is implausibly large" in recording.meta.warnings[0]
