import socket
import threading
import time

import mne
import numpy as np
import pytest

import rig.session
from mocks.replay import ReplayWorld
from mocks.server import Server
from rig import open_recording
from rig.config.load import rig_from_urls
from rig.errors import ConfigError
from rig.formats import open_any
from support.counting import Bench, unique_name

FIRST_TRIGGERS = [(1372, 20), (1577, 22), (2411, 200), (4860, 1), (6372, 57)]


@pytest.fixture(scope="module")
def example(shared_data):
    with open_any(shared_data / "bdf" / "example_data.bdf") as recording:
        yield recording


def replaying(url, recording, **tables):
    def world(rig, start):
        return ReplayWorld(rig, recording, 1, start)

    return Bench(url, world=world, triggers=None, **tables)


def bdf_counts(path, channels):
    """Straight from the file's bytes: records of one second, channel after channel."""
    data = np.frombuffer(path.read_bytes()[256 * (channels + 1) :], np.uint8).astype(np.int32)
    words = (data[0::3] | data[1::3] << 8 | data[2::3] << 16).reshape(-1, channels, 2048)
    words = words.transpose(0, 2, 1).reshape(-1, channels)
    words[:, :-1] -= (words[:, :-1] >= 2**23) * 2**24
    return words


def test_a_bdf_file_arrives_through_a_socket_sample_for_sample(example, shared_data, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        free_port = probe.getsockname()[1]
    setup = rig_from_urls([f"biosemi://127.0.0.1:{free_port}?cap=0&ex=4"])
    world = ReplayWorld(setup, example, 1, time.perf_counter())
    done = threading.Event()
    with Server(world) as server:
        # The amplifier's crystal runs fast, so that the 58 s pass in one.
        world.feeds["eeg"].clock.rate *= 60
        serving = threading.Thread(target=lambda: [server.step() for _ in iter(done.is_set, True)])
        serving.start()
        try:
            rig.session.record(setup, tmp_path / "replayed.h5", 58)
        finally:
            done.set()
            serving.join()

    assert world.finished and world.notes == []
    with open_recording(tmp_path / "replayed.h5") as recording:
        expected = bdf_counts(shared_data / "bdf" / "example_data.bdf", 5)
        np.testing.assert_array_equal(recording.streams["eeg"].raw[:], expected)
        events = recording.events[recording.events["stream"] == "eeg"]
    assert len(events) == 80
    assert list(zip(events["sample"], events["code"], strict=True))[:5] == FIRST_TRIGGERS


@pytest.mark.parametrize("scheme", ["biosemi", "neuroscan", "curry", "brainproducts"])
def test_a_bdf_file_plays_through_every_amplifier(scheme, example, shared_data):
    raw = mne.io.read_raw_bdf(shared_data / "bdf" / "example_data.bdf", verbose="error")
    with replaying(f"{scheme}://127.0.0.1", example) as bench:
        bench.until(lambda: bench.world.finished, 70).wait(0.3)
    columns = [bench.link.info.index(name) for name in raw.ch_names[:4]]
    expected_v = raw.get_data()[:4].T
    if scheme == "biosemi":
        expected_v = bdf_counts(shared_data / "bdf" / "example_data.bdf", 5)[:, :4] * 1e-6 / 32
    np.testing.assert_allclose(bench.values[:, columns], expected_v, rtol=0, atol=0.02e-6)
    assert bench.link.info.rate == 2048 and bench.gaps == []
    assert len(bench.edges) == 80 and [edge[:2] for edge in bench.edges[:5]] == FIRST_TRIGGERS


def test_a_bdf_file_plays_through_lsl(example):
    with replaying(f"lsl://{unique_name()}?scope=machine", example) as bench:
        bench.record(0.8)
    expected = example.reference.data[: len(bench.raw)]
    np.testing.assert_allclose(bench.values[:, :4], expected[:, :4], rtol=1e-12)
    assert [edge[:2] for edge in bench.edges[:2]] == FIRST_TRIGGERS[:2]


@pytest.mark.parametrize(
    ("url", "file", "triggers"),
    [
        ("neuroscan://h?bits=16", "cnt/scan41_short.cnt", [(333, 7), (1010, 7), (1664, 109)]),
        ("curry://h", "curry/Float.cdt", [(148, 2), (465, 2), (747, 2)]),
        ("brainproducts://h:51234", "brainvision/test.vhdr", [(486, 253), (496, 255), (1769, 254)]),
    ],
)
def test_a_vendors_file_keeps_its_values_and_its_events_become_triggers(
    url, file, triggers, shared_data
):
    with open_any(shared_data / file, sample_width=16 if "cnt" in file else None) as recording:
        with replaying(url, recording) as bench:
            bench.until(lambda: bench.world.finished).wait(0.3)
        source = recording.reference
        width = len(source.channels)
        assert bench.link.info.names[:width] == source.channels
        half_step_v = 0.084e-6 if "neuroscan" in url else 1e-12
        np.testing.assert_allclose(bench.values[:, :width], source.data[:], 1e-6, half_step_v)
    assert [edge[:2] for edge in bench.edges[:3]] == triggers


def test_each_connection_hears_it_from_the_start(example):
    with replaying("biosemi://h?cap=0&ex=4", example) as bench:
        bench.record(0.5).wire.disconnect()
        bench.until(lambda: bench.gaps).record(0.5)
    np.testing.assert_array_equal(bench.raw[bench.gaps[0] :][:1000], bench.raw[:1000])


def test_a_real_amplifiers_status_bits_are_replayed(shared_data):
    file = shared_data / "bdf" / "MK2_speedmode6_CMS_not_in_range_battery_charged.bdf"
    with (
        open_any(file) as recording,
        replaying("biosemi://h?cap=0&ex=1&rate=8192", recording) as bench,
    ):
        bench.record(0.5)
    assert list(bench.link.notices) == ["cms"]
    assert [edge[:2] for edge in bench.edges] == [(3254, 0xFE), (3262, 0xFF)]
    assert bench.world.notes == ["device plays HF on EXG1."]


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ("rate=512", "Set rate = 2048"),
        ("cap=0&ex=2", "2 inputs, but .* 0 EEG channels and 4 others"),
    ],
)
def test_a_recording_that_does_not_fit_is_refused(options, remedy, example):
    with pytest.raises(ConfigError, match=remedy):
        replaying(f"biosemi://h?{options}", example)
