import shutil

import numpy as np
import pytest

import rig
from rig.errors import RecordingError
from rig.formats import MissingOption, import_files, open_any
from support.vendor_files import CMS_IN_RANGE, write_bdf, write_cnt


def copied(shared_data, name, folder):
    source = shared_data / name
    for path in source.parent.glob(source.name.split(".")[0] + ".*"):
        shutil.copyfile(path, folder / path.name)
    return folder / source.name


@pytest.mark.parametrize("share", [0.0001, 0.3001])
@pytest.mark.parametrize(
    ("name", "cut"),
    [
        ("bdf/Newtest17-256.bdf", None),
        ("edf/test.edf", None),
        ("cnt/scan41_short.cnt", None),
        ("brainvision/test.vhdr", "test.eeg"),
        ("curry/Float.cdt", None),
        ("xdf/empty_streams.xdf", None),
        ("emg_force/tremor_mvc_flex.smr", None),
        ("emg_force/mvc.lvm", None),
        ("emg_force/5Nsen.txt", None),
    ],
)
def test_a_truncated_file_is_named_and_nothing_is_written(shared_data, tmp_path, name, cut, share):
    path = copied(shared_data, name, tmp_path)
    victim = tmp_path / (cut or path.name)
    victim.write_bytes(victim.read_bytes()[: int(share * victim.stat().st_size) + 1])
    with pytest.raises(RecordingError, match="truncated" if share > 0.1 else None) as error:
        import_files([path], tmp_path / "out.h5")
    assert victim.name in str(error.value)
    assert not list(tmp_path.glob("out.*"))


def test_the_whole_seconds_of_a_truncated_file_can_be_kept(tmp_path):
    path = write_bdf(tmp_path / "cut.bdf", {"C3": np.arange(768) * 32}, 256)
    path.write_bytes(path.read_bytes()[:-100])
    with rig.open_recording(import_files([path], tmp_path / "out.h5", partial=True)) as recording:
        assert recording.reference.data[:, 0] == pytest.approx(np.arange(512) * 1e-6)
        assert "holds 2 s of the 3 s" in recording.meta.warnings[0]


@pytest.mark.parametrize(
    ("name", "companion"),
    [
        ("brainvision/test.vhdr", "test.eeg"),
        ("brainvision/test.vhdr", "test.vmrk"),
        ("brainvision/test.eeg", "test.vhdr"),
        ("curry/Float.cdt", "Float.cdt.dpo"),
    ],
)
def test_a_missing_companion_is_named(shared_data, tmp_path, name, companion):
    path = copied(shared_data, name, tmp_path)
    (tmp_path / companion).unlink()
    with pytest.raises(RecordingError, match=f"{companion} is missing"), open_any(path):
        pass


def test_an_unknown_unit_is_named_and_can_be_given(shared_data):
    with open_any(shared_data / "brainvision/test.vhdr") as recording:
        assert "unknown for CP5 (BS)" in recording.meta.warnings[0]
        stored = recording.reference.read(0, 5, ["CP5"])
    with open_any(shared_data / "brainvision/test.vhdr", unit="cp5=mV") as recording:
        assert recording.reference.read(0, 5, ["CP5"]) == pytest.approx(stored / 1000)


@pytest.mark.parametrize("bits", [16, 32])
@pytest.mark.parametrize("stated", [1000, 0])
def test_the_width_of_neuroscan_samples_comes_from_evidence(tmp_path, bits, stated):
    counts = np.random.default_rng(1).integers(-9, 10, (1000, 6)).cumsum(axis=0)
    with open_any(write_cnt(tmp_path / "a.cnt", counts, 500, bits, stated)) as recording:
        assert recording.reference.data[:] == pytest.approx(counts * 1e-6, rel=1e-6)
        assert (f"the data show {bits} bits" in str(recording.meta.warnings)) == (not stated)


def test_a_width_without_evidence_is_asked_for_and_one_against_it_refused(tmp_path):
    counts = np.random.default_rng(1).integers(-99, 99, (1000, 6))
    path = write_cnt(tmp_path / "a.cnt", counts, 500, 16, 0)
    with pytest.raises(MissingOption, match="--sample-width"), open_any(path):
        pass
    with open_any(path, sample_width=16) as recording:
        assert recording.reference.raw[:].tolist() == counts.tolist()
    write_cnt(path, counts, 500, 16, 1000)
    with pytest.raises(RecordingError, match="shows 16-bit"), open_any(path, sample_width=32):
        pass


def test_a_pause_in_actiview_is_a_gap(tmp_path):
    status = np.full(1024, CMS_IN_RANGE)
    status[:100] |= 1 << 16
    status[512:600] |= 1 << 16
    with open_any(write_bdf(tmp_path / "a.bdf", {"C3": np.arange(1024)}, 256, status)) as recording:
        assert recording.reference.segments == [(0, 512), (512, 1024)]
