"""Real files of three vendors go through the emulators and drivers, and errors are planted."""

from dataclasses import replace

import pytest

from rig import open_recording
from rig.errors import RecordingError
from rig.formats import open_any
from rig.verify.compare import compare
from support.vendor_pairs import compared, replayed, told

FILES = {
    "biosemi": ("biosemi://127.0.0.1?cap=0&ex=4", "bdf/example_data.bdf"),
    "brainproducts": ("brainproducts://127.0.0.1:51244", "brainvision/test.vhdr"),
    "neuroscan": ("neuroscan://127.0.0.1", "cnt/scan41_short.cnt"),
}


@pytest.fixture(scope="module", params=FILES)
def replay_pair(request, shared_data, tmp_path_factory):
    url, name = FILES[request.param]
    path = tmp_path_factory.mktemp("replayed") / "session.h5"
    with open_any(shared_data / name, sample_width=16 if "cnt" in name else None) as vendor:
        yield replayed(url, vendor, path), vendor, path


def test_a_replayed_file_agrees_on_evidence(replay_pair):
    taken, vendor, path = replay_pair
    with open_recording(path) as recording:
        result = compare(recording, vendor)
    assert result.agrees, result.findings
    assert set(told(result, "agrees")) >= {"names", "scale", "sign", "rate", "triggers", "loss"}
    assert [(run.start, run.stop, run.shift) for run in result.runs] == [(0, len(taken.raw), 0)]


def swapped(taken):
    raw = taken.raw.copy()
    raw[:, [1, 2]] = raw[:, [2, 1]]
    return replace(taken, raw=raw)


def scaled(taken, factor):
    return taken.with_channel(1, scale=factor * taken.info.channels[1].scale)


def spiked(taken):
    raw = taken.raw.copy()
    raw[1500, 2] = raw[1500, 2] + 20e-6 / taken.info.scales[2]
    return replace(taken, raw=raw)


def retriggered(taken, change):
    return replace(taken, triggers=change(taken.triggers))


def renamed(taken):
    column = next(c for c, name in enumerate(taken.info.names) if not name.isdecimal())
    return taken.with_channel(column, name="Wrong", label="")


PLANTED = {
    "name": (renamed, "names", "our Wrong is the"),
    "order": (swapped, "order", "wrong names"),
    "scale": (lambda t: scaled(t, 1.02), "scale", "1.02 times"),
    "sign": (lambda t: scaled(t, -1), "sign", "inverted"),
    "rate": (lambda t: replace(t, info=replace(t.info, rate=t.info.rate / 2)), "rate", "states"),
    "lost trigger": (lambda t: retriggered(t, lambda all: all[1:]), "triggers", "lacks 1 trigger"),
    "code": (
        lambda t: retriggered(t, lambda all: [(at, code ^ 8) for at, code in all]),
        "triggers", "other codes",
    ),
    "late triggers": (
        lambda t: retriggered(t, lambda all: [(at + 4, code) for at, code in all]),
        "triggers", "ms later",
    ),
    "one sample lost": (lambda t: t.without(2500, 2501), "loss", ": 1 at"),
    "a packet lost": (lambda t: t.without(2500, 2564), "loss", ": 64 at"),
    "spike": (spiked, "samples", "Some samples differ"),
}  # fmt: skip


@pytest.mark.parametrize("error", PLANTED)
def test_a_planted_error_is_named_and_nothing_else_is(replay_pair, error, tmp_path):
    (taken, vendor, _), (plant, kind, words) = replay_pair, PLANTED[error]
    result = compared(plant(taken), vendor, tmp_path)
    assert not result.agrees
    assert list(told(result, "fault")) == [kind] and words in told(result, "fault")[kind]


def test_another_programs_copy_of_the_file_agrees(shared_data, tmp_path):
    url, name = FILES["biosemi"]
    with open_any(shared_data / name) as vendor:
        taken = replayed(url, vendor, tmp_path / "session.h5")
    result = compared(taken, next(shared_data.rglob("example_data.vhdr")), tmp_path)
    assert result.agrees and "triggers" in told(result, "agrees")


@pytest.mark.parametrize("replay_pair", ["biosemi"], indirect=True)
def test_another_persons_file_is_refused(replay_pair, shared_data, tmp_path):
    with pytest.raises(RecordingError, match="unrelated"):
        compared(replay_pair[0], shared_data / "curry" / "Float.cdt", tmp_path)


@pytest.mark.parametrize("replay_pair", ["biosemi", "brainproducts"], indirect=True)
def test_the_other_half_of_the_same_session_is_refused(replay_pair, tmp_path):
    """One holds a heartbeat and the other a square wave, which resemble themselves anywhere."""
    taken = replay_pair[0]
    info = replace(taken.info, channels=taken.info.channels[:4])
    taken = replace(taken, info=info, raw=taken.raw[:, :4])
    half = len(taken.raw) // 2
    other = taken.part(half, len(taken.raw)).write(tmp_path / "other.h5")
    with open_recording(other) as vendor, pytest.raises(RecordingError, match="unrelated"):
        compared(taken.part(0, half), vendor, tmp_path)
