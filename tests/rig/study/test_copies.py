import hashlib
import os

import pytest

from rig.errors import RecordingError
from rig.study.copies import copy_in_background, make_copies, not_copied
from support.processes import wait_for
from support.quick_lab import QuickLab


@pytest.fixture
def folders(tmp_path):
    (tmp_path / "data" / "P1").mkdir(parents=True)
    for name in ("a.h5", "b.h5", "b.h5.journal"):
        (tmp_path / "data" / "P1" / name).write_bytes(name.encode() * 100)
    return tmp_path / "data", tmp_path / "drive"


def test_a_missing_drive_is_made_up_for_later(folders):
    data, drive = folders
    with pytest.raises(RecordingError, match="is not there"):
        make_copies(data, drive)
    assert not drive.exists() and not_copied(data, drive) == [data / "P1" / "a.h5"]
    drive.mkdir()
    copy_in_background(data, drive)
    wait_for(lambda: not not_copied(data, drive))
    assert sorted(path.name for path in (drive / "P1").iterdir()) == ["a.h5", "a.h5.sha256"]
    digest = hashlib.sha256(b"a.h5" * 100).hexdigest()
    assert (drive / "P1" / "a.h5.sha256").read_text("utf-8").split() == [digest, "a.h5"]


def test_what_changed_vanished_or_rotted_is_copied_again(folders):
    data, drive = folders
    drive.mkdir()
    original, copy = data / "P1" / "a.h5", drive / "P1" / "a.h5"
    assert make_copies(data, drive) == [original] and make_copies(data, drive) == []
    original.write_bytes(b"resumed")
    assert make_copies(data, drive) == [original]
    copy.unlink()
    assert not_copied(data, drive) == [original]
    assert make_copies(data, drive) == [original]
    copy.write_bytes(b"rotting")
    assert make_copies(data, drive, verify=True) == [original]
    assert copy.read_bytes() == b"resumed"


@pytest.mark.parametrize("drive_name", ["drive", "another letter"])
def test_a_rotten_original_never_replaces_its_copy(folders, drive_name):
    data, drive = folders
    drive.mkdir()
    original = data / "P1" / "a.h5"
    make_copies(data, drive)
    before = original.stat()
    original.write_bytes(b"x" * 400)
    os.utime(original, ns=(before.st_atime_ns, before.st_mtime_ns))
    drive = drive.rename(drive.with_name(drive_name))
    with pytest.raises(RecordingError, match="original has been damaged"):
        make_copies(data, drive, verify=True)
    assert (drive / "P1" / "a.h5").read_bytes() == b"a.h5" * 100


def test_a_copy_that_differs_is_not_kept(folders, monkeypatch):
    data, drive = folders
    drive.mkdir()
    monkeypatch.setattr("shutil.copyfileobj", lambda source, sink: sink.write(source.read(399)))
    with pytest.raises(RecordingError, match="checksum differs"):
        make_copies(data, drive)
    assert not any((drive / "P1").iterdir()) and not_copied(data, drive)


def test_an_older_state_of_a_recording_never_replaces_its_fuller_copy(tmp_path):
    data, drive = tmp_path / "data", tmp_path / "drive"
    data.mkdir()
    drive.mkdir()
    lab, states = QuickLab(data), []
    for resume in (False, True):
        states.append(lab.sit(stop=True, resume=resume).path.read_bytes())
        make_copies(data, drive)
    assert not list(drive.glob("*earlier*"))
    lab.path.write_bytes(states[0])
    make_copies(data, drive)
    assert [(drive / name).read_bytes() for name in ("s.h5", "s.h5.earlier-1")] == states
    lab.path.write_bytes(states[1][:5000])
    with pytest.raises(RecordingError, match="no longer opens"):
        make_copies(data, drive)
    assert (drive / "s.h5").read_bytes() == states[0] and not_copied(data, drive)


def test_damage_that_spares_the_samples_does_not_cost_the_good_copy(tmp_path):
    data, drive = tmp_path / "data", tmp_path / "drive"
    data.mkdir()
    drive.mkdir()
    path = QuickLab(data).sit().path
    good = path.read_bytes()
    make_copies(data, drive)
    path.write_bytes(good.replace(b'"P01"', b'"P03"'))
    ledger = (data / ".copies.json").rename(tmp_path / "lost")
    with pytest.raises(RecordingError, match="differs from its intact copy"):
        make_copies(data, drive)
    ledger.replace(data / ".copies.json")
    warnings = []
    make_copies(data, drive, warn=warnings.append)
    assert (drive / "s.h5.earlier-1").read_bytes() == good and "earlier-1" in warnings[0]


def test_what_belongs_to_a_recording_or_its_study_goes_with_it(folders):
    data, drive = folders
    drive.mkdir()
    own = ["a.h5.marks.csv", "a.h5.corrections.json", "a.verify-2.json", "measurements.json"]
    for name in [*own, "measurements.rehearsal.json", "../../enrolment.json"]:
        (data / "P1" / name).write_text(name, "utf-8")
    make_copies(data, drive, study=data.parent)
    assert {path.name for path in (drive / "P1").iterdir()} == {"a.h5", "a.h5.sha256", *own}
    assert (drive / "enrolment.json").exists() and not not_copied(data, drive)

    marks = data / "P1" / own[0]
    marks.write_text("more marks", "utf-8")
    assert not_copied(data, drive) == make_copies(data, drive) == [data / "P1" / "a.h5"]
    marks.unlink()
    make_copies(data, drive)
    assert not (drive / "P1" / own[0]).exists()
    kept = sorted(path.read_text("utf-8") for path in drive.glob(".earlier/P1/*"))
    assert kept == [own[0], "more marks"]


def test_a_recording_that_was_moved_is_on_the_drive_under_one_person_only(folders):
    data, drive = folders
    drive.mkdir()
    make_copies(data, drive)
    (data / "P1").rename(data / "P2")
    make_copies(data, drive)
    assert list(drive.rglob("*.h5")) == [drive / "P2" / "a.h5"]
    (data / "P2" / "a.h5").unlink()
    make_copies(data, drive)
    assert (drive / "P2" / "a.h5").exists()
