from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from rig import open_recording
from rig.formats.clocks import segmented
from rig.recording.marks_file import EyeMark, read_marks, write_marks
from rig.recording.meta import Labels, Meta
from rig.recording.writer import RecordingWriter
from rig.streams import Channel, StreamInfo
from rig.study.correcting import correct
from rig.triggers.edges import EdgeDetector
from support.vendor_files import CMS_IN_RANGE, write_bdf
from support.vendor_pairs import NAMES, RATE, head, write_vhdr

WHOLE = head(20)


@pytest.fixture(autouse=True)
def no_overlays(monkeypatch):
    """They take most of the time, and test_verify draws them."""
    monkeypatch.setattr("rig.verify.page._draw", lambda *_: "")


def fill(run_cli, ours, vendor):
    return run_cli("verify", ours, vendor, "--fill", "--out", ours.with_name("new.h5"))


@pytest.mark.parametrize("marked_at", [6000, 6150, None])
def test_a_gap_gets_the_vendors_samples_and_triggers_and_says_so(marked_at, run_cli, tmp_path):
    status = np.full(len(WHOLE.raw), CMS_IN_RANGE, np.int32)
    for at, code in WHOLE.triggers:
        status[at : at + 10] |= code
    vendor = write_bdf(tmp_path / "v.bdf", dict(zip(NAMES, WHOLE.raw.T, strict=True)), RATE, status)
    info = replace(WHOLE.info, channels=(*WHOLE.info.channels, Channel("Status", "trigger")))
    whole = replace(WHOLE, info=info, raw=np.column_stack([WHOLE.raw, status]))
    # Sync pulses tell how much was lost, but only roughly where.
    timing = marked_at and whole.without(marked_at, marked_at + 3500, True).timing
    ours = replace(whole.without(6000, 9500), timing=timing).write(tmp_path / "ours.h5")
    before = ours.read_bytes()

    assert fill(run_cli, ours, vendor).exit_code == (0 if marked_at else 1)
    assert ours.read_bytes() == before
    with open_recording(tmp_path / "new.h5") as new:
        np.testing.assert_array_equal(new.reference.raw[:], whole.raw)
        np.testing.assert_allclose(new.reference.times[:], np.arange(20000) / RATE, atol=1e-9)
        coded = new.events[new.events["code"] > 0]
        assert list(zip(coded["sample"], coded["code"], strict=True)) == WHOLE.triggers
        np.testing.assert_allclose(coded["time"], coded["sample"] / RATE, atol=1e-9)
        assert [(f.sample, f.samples, f.source) for f in new.meta.filled] == [(6000, 3500, "v.bdf")]
        assert new.events.loc[new.events["name"] == "filled", "duration"].tolist() == [3.5]
        assert not new.reference.timing.gaps and "filled from" in new.meta.warnings[0]


def test_trials_and_other_devices_stay_beside_the_same_samples(run_cli, tmp_path):
    with RecordingWriter(tmp_path / "ours.h5", Meta()) as writer:
        WHOLE.without(6000, 6500).add_to(writer)
        cell = writer.add_stream("cell", StreamInfo((Channel("F", "force", "N"),), 100, "float64"))
        cell.append(np.arange(1900.0)[:, None])
        trial = {"condition": "hold", "valid": True, "outcome": "completed", "number": 1}
        writer.set_table("trials", pd.DataFrame([trial | {"start": 2.0, "stop": 12.0}]))
    write_marks(tmp_path / "ours.h5", [EyeMark("bad_stretch", "", 2.0, 12.0)])
    correct(tmp_path / "ours.h5", Labels(participant="P02"), "Wrong row")
    fill(run_cli, tmp_path / "ours.h5", write_vhdr(tmp_path, WHOLE))
    assert read_marks(tmp_path / "new.h5") == [EyeMark("bad_stretch", "", 2.0, 12.5)]
    assert (tmp_path / "new.h5.corrections.json").exists()
    with open_recording(tmp_path / "new.h5") as new:
        assert new.meta.participant == "P02"
        assert new.trials[["start", "stop"]].values.tolist() == [[2.0, pytest.approx(12.5)]]
        np.testing.assert_allclose(new.streams["cell"].times[[200, 1200]], [2.0, 12.5])
        assert not new.streams["cell"].covers(5.0, 7.0)


@pytest.mark.parametrize(
    ("ours", "change", "cause"),
    [
        (WHOLE, lambda v: v, "no gap to fill"),
        (WHOLE.without(6000, 7000, True), lambda v: 2 * v, "disagree in more than"),
        (WHOLE.without(6000, 7000, True), lambda v: v - v[:, [2]], "re-referenced"),
    ],
)
def test_nothing_is_filled_from_other_samples(ours, change, cause, run_cli, tmp_path):
    run = fill(run_cli, ours.write(tmp_path / "ours.h5"), write_vhdr(tmp_path, WHOLE, change))
    assert run.exit_code == 1 and cause in run.stderr and not (tmp_path / "new.h5").exists()


def test_the_original_cannot_be_the_output(run_cli, tmp_path):
    ours = WHOLE.without(6000, 7000, True).write(tmp_path / "ours.h5")
    run = run_cli(
        "verify", ours, write_vhdr(tmp_path, WHOLE), "--fill", "--out", ours, "--overwrite"
    )
    assert run.exit_code == 1 and "never changed" in run.stderr


def test_a_trigger_channel_that_holds_only_changes_keeps_its_meaning(run_cli, tmp_path):
    changes = np.full(len(WHOLE.raw), -1, np.int32)
    for at, code in WHOLE.triggers:
        changes[[at, at + 10]] = code, 0
    info = replace(WHOLE.info, channels=(*WHOLE.info.channels, Channel("Markers", "trigger")))
    whole = replace(WHOLE, info=info, raw=np.column_stack([WHOLE.raw, changes]))
    ours = whole.without(6000, 9500, True).write(tmp_path / "ours.h5")
    assert fill(run_cli, ours, write_vhdr(tmp_path, WHOLE)).exit_code == 0
    with open_recording(tmp_path / "new.h5") as new:
        edges = EdgeDetector().feed(new.reference.raw[:][:, -1])
    assert [edge[:2] for edge in edges] == WHOLE.triggers


def test_a_few_samples_between_marked_gaps_are_found_and_all_gaps_filled(run_cli, tmp_path):
    kept = np.r_[0:6000, 6100:6120, 6300:6305, 6400:19000, 19500:19525]
    starts = np.flatnonzero(np.diff(kept, prepend=-2) > 1)
    timing = segmented([(at, kept[at] / RATE) for at in starts.tolist()], len(kept), RATE, "radio")
    whole = replace(WHOLE, triggers=[])
    ours = replace(whole, raw=whole.raw[kept], timing=timing).write(tmp_path / "ours.h5")
    assert fill(run_cli, ours, write_vhdr(tmp_path, whole)).exit_code == 0
    with open_recording(tmp_path / "new.h5") as new:
        np.testing.assert_array_equal(new.reference.raw[:], whole.raw[:19525])
