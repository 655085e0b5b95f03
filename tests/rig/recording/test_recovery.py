import io
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rig
from rig.errors import RecordingError
from rig.recording import journal
from rig.recording.finish import recover
from rig.recording.paths import journal_path
from rig.recording.writer import RecordingWriter
from support.sessions import Operator, copy_journal_to, hold

CUT_S = 9.0


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    """A session's journal as a kill would have left it, and the session had it gone on."""
    folder = tmp_path_factory.mktemp("killed")
    operator = Operator({CUT_S: copy_journal_to(folder / "cut.h5"), CUT_S + 1: "stop"})
    outcome, _ = hold(folder / "whole.h5", observers=[operator])
    cut_s = next(s.elapsed_s for s in operator.statuses if s.elapsed_s >= CUT_S)
    with rig.open_recording(outcome.path) as whole:
        yield (folder / "cut.h5.journal").read_bytes(), whole, whole.meta.parts[0]["start"] + cut_s


def left_behind(tmp_path, data):
    journal_path(tmp_path / "s.h5").write_bytes(data)
    return tmp_path / "s.h5"


def assert_is_the_start_of(recording, whole):
    for name, stream in recording.streams.items():
        assert not stream.timing.gaps
        np.testing.assert_array_equal(stream.raw, whole.streams[name].raw[: len(stream)])


def test_info_says_what_to_do_and_recover_lacks_under_250_ms(killed, tmp_path, run_cli):
    data, whole, cut_at = killed
    path = left_behind(tmp_path, data)
    info = run_cli("info", path)
    assert info.exit_code == 1 and "cortirig recover" in info.stderr
    with pytest.raises(RecordingError, match="unfinished"):
        rig.open_recording(path)
    recovered = run_cli("recover", path)
    assert recovered.exit_code == 0 and "was cut off at" in recovered.stderr
    with rig.open_recording(path) as recording:
        assert_is_the_start_of(recording, whole)
        assert all(cut_at - stream.times[-1] < 0.25 for stream in recording.streams.values())
        assert recording.meta.ending == "interrupted"
    assert not journal_path(path).exists()
    assert "finished already" in run_cli("recover", path).stdout


@pytest.mark.parametrize("seed", range(6))
def test_a_power_cut_that_tears_or_garbles_the_end_costs_only_that_end(killed, tmp_path, seed):
    data, whole, _ = killed
    random = np.random.default_rng(seed)
    kept = int(random.integers(len(data) // 3, len(data)))
    tail = [b"", bytes(5000), random.bytes(5000)][seed % 3]
    with rig.open_recording(recover(left_behind(tmp_path, data[:kept] + tail))) as recording:
        assert_is_the_start_of(recording, whole)
        stored_s = len(recording.streams["eeg"]) / 2048
        assert stored_s > kept / len(data) * CUT_S - 0.25


def test_damage_in_the_middle_becomes_a_gap_and_the_journal_is_kept(killed, tmp_path):
    data, whole, _ = killed
    middle = len(data) // 2
    path = left_behind(tmp_path, data[:middle] + bytes(60_000) + data[middle + 60_000 :])
    with rig.open_recording(recover(path)) as recording:
        eeg, original = recording.streams["eeg"], whole.streams["eeg"]
        (gap,) = eeg.timing.gaps
        after = slice(gap.sample + gap.missing, len(eeg) + gap.missing)
        np.testing.assert_array_equal(eeg.raw[gap.sample :], original.raw[after])
        np.testing.assert_allclose(eeg.times[gap.sample :], original.times[after], atol=1e-6)
        assert any("damaged" in warning for warning in recording.meta.warnings)
    assert (tmp_path / "s.h5.journal.damaged-1").exists()


@pytest.mark.parametrize("step", ["_commit", "_verify", "unlink"])
@pytest.mark.parametrize("resumed", [False, True])
def test_dying_while_finishing_loses_and_doubles_nothing(
    killed, tmp_path, monkeypatch, step, resumed
):
    path = left_behind(tmp_path, killed[0])
    if resumed:
        second = tmp_path / "second.h5"
        recover(path)
        hold(path, [], [Operator({2: copy_journal_to(second), 3: "stop"})], resume=True)
        path = second
    shutil.copytree(tmp_path, tmp_path / "undisturbed")
    expected = recover(tmp_path / "undisturbed" / path.name)
    unlink = Path.unlink

    def die(subject, **options):
        if step != "unlink" or subject == journal_path(path):
            raise SystemExit
        unlink(subject, **options)

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Path if step == "unlink" else RecordingWriter, step, die)
        recover(path)
    with rig.open_recording(recover(path)) as recording, rig.open_recording(expected) as twin:
        assert len(recording.meta.parts) == 1 + resumed
        assert recording.events.equals(twin.events)
        assert recording.meta.warnings == twin.meta.warnings
        np.testing.assert_array_equal(recording.streams["eeg"].raw, twin.streams["eeg"].raw)


@pytest.mark.parametrize(
    "data",
    [b"", b"not a journal at all, really", journal.new_header()[0]],
    ids=["empty", "foreign", "header"],
)
def test_a_journal_without_a_session_says_so_and_stays(tmp_path, data):
    path = left_behind(tmp_path, data)
    with pytest.raises(RecordingError, match="can be deleted"):
        recover(path)
    assert journal_path(path).exists() and not path.exists()


def test_a_journal_with_a_damaged_beginning_is_never_called_worthless(killed, tmp_path):
    with pytest.raises(RecordingError, match="Keep it"):
        recover(left_behind(tmp_path, killed[0][:24] + bytes(100) + killed[0][124:]))


def records_of(data):
    return [r for r in journal.read_records(io.BytesIO(data)) if not isinstance(r, journal.Damage)]


@given(st.lists(st.tuples(st.integers(24, 2000), st.binary(max_size=40), st.integers(0, 40))))
def test_the_reader_never_invents_a_record_whatever_is_done_to_the_bytes(edits):
    header, salt = journal.new_header()
    written = [{"type": "event", "n": n} for n in range(50)]
    data = bytearray(header + b"".join(journal.encode(entry, salt) for entry in written))
    for at, inserted, removed in edits:
        data[at : at + removed] = inserted
    read = records_of(bytes(data))
    assert read == [entry for entry in written if entry in read]
    assert len(read) >= len(written) - 3 * len(edits)


def test_records_of_another_journal_left_in_the_disks_blocks_are_ignored():
    (header, salt), (_, other) = journal.new_header(), journal.new_header()
    data = header + journal.encode({"type": "a"}, salt) + journal.encode({"type": "b"}, other)
    assert records_of(data) == [{"type": "a"}]
