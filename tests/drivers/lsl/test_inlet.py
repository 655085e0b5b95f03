import time

import numpy as np
import pylsl
import pytest

from drivers.lsl.continuity import StampWatch
from drivers.lsl.description import LslOptions, describe
from drivers.lsl.inlet import LslInlet
from rig.devices.address import Address
from rig.devices.runtime import Runtime
from rig.errors import DeviceError
from rig.streams import Discontinuity, Marker, Samples
from support.counting import Bench, unique_name


def stream(*channels, count=None, name="x", kind="EEG", rate=500, values="float32", source="s"):
    info = pylsl.StreamInfo(name, kind, count or len(channels), rate, values, source)
    entries = info.desc().append_child("channels")
    for channel in channels:
        entry = entries.append_child("channel")
        for key, text in zip(("label", "type", "unit"), channel, strict=False):
            entry.append_child_value(key, text)
    return info


def described(info, **options):
    layout, *notices = describe(info, "float32", LslOptions(**options))
    channels = [(c.name, c.kind, c.unit, pytest.approx(c.scale)) for c in layout.channels]
    return channels, " ".join(notice.text for notice in notices).strip()


def opened(name, query=""):
    driver = LslInlet(Address.parse(f"lsl://{name}?scope=machine{query}"), Runtime())
    driver.open()
    return driver


def read_until(driver, enough):
    messages, give_up = [], time.monotonic() + 30
    while not enough(messages):
        assert time.monotonic() < give_up
        messages += driver.read(0.05)
    return messages


def test_units_and_types_are_read_as_senders_spell_them():
    info = stream(
        ("C3", "EEG", "microvolts"),
        ("C4", "eeg", "-6"),
        ("Cz", "eeg", "0"),
        ("Pz", "", "µV"),
        ("HEOG", "EEG", "uV"),
        ("arm", "EMG", "mV"),
        ("grip", "Force", "N"),
        ("skin", "Temperature", "celsius"),
        ("n", "Counter", ""),
        ("Trig1", "Trigger", "uV"),
    )
    assert described(info) == (
        [
            ("C3", "eeg", "V", 1e-6),
            ("C4", "eeg", "V", 1e-6),
            ("Cz", "eeg", "V", 1),
            ("Pz", "eeg", "V", 1e-6),
            ("HEOG", "eog", "V", 1e-6),
            ("arm", "emg", "V", 1e-3),
            ("grip", "force", "N", 1),
            ("skin", "misc", "celsius", 1),
            ("n", "counter", "", 1),
            ("Trig1", "trigger", "", 1),
        ],
        "",
    )


def test_a_missing_unit_is_asked_for_and_never_guessed():
    channels, doubt = described(stream(count=2))
    assert channels == [("1", "eeg", "", 1), ("2", "eeg", "", 1)] and "Set unit" in doubt
    assert described(stream(count=2), unit="uV", trigger="2") == (
        [("1", "eeg", "V", 1e-6), ("Trigger", "trigger", "", 1)],
        "",
    )


def test_descriptions_that_do_not_match_the_channels_are_not_used():
    channels, doubt = described(stream(("C3", "EEG", "uV"), count=2))
    assert [channel[0] for channel in channels] == ["1", "2"] and "describes 1 channels" in doubt
    with pytest.raises(DeviceError, match="Did you mean Sync"):
        described(stream(("Sync",)), trigger="synch")


def test_even_timestamps_show_one_lost_sample_and_jittering_ones_only_a_large_step():
    stamps = 5000 + np.delete(np.arange(4000), [2500, *range(3000, 3040)]) / 1000.1
    watch = StampWatch(1000, 0.25)
    found = [
        (start + at, gap.missing)
        for start in range(0, len(stamps), 20)
        for at, gap in watch.breaks(stamps[start : start + 20])
    ]
    assert found == [(2500, 1), (2999, 40)]

    late = np.random.default_rng(0).exponential(0.01, 200).repeat(20)
    stamps = (
        np.arange(4000) / 1000 + late + (np.arange(4000) >= 3000) - 9 * (np.arange(4000) >= 3500)
    )
    breaks = StampWatch(1000, 0.25).breaks(stamps)
    assert [(at, gap.missing) for at, gap in breaks] == [(3000, None), (3500, None)]


def test_integers_keep_their_type_and_a_gap_its_place_and_stamps_reach_the_host_clock():
    name = f'it\'s "{unique_name()}"'
    outlet = pylsl.StreamOutlet(stream(count=2, name=name, rate=100, values="int16"))
    driver = opened(name)
    host_start, lsl_start = time.perf_counter(), pylsl.local_clock()
    late_s = time.perf_counter() - host_start
    sent = np.delete(np.arange(400), [300, 301])
    outlet.push_chunk(np.c_[sent, -sent], (lsl_start + sent / 100).tolist())
    messages = read_until(driver, lambda got: sum(len(getattr(m, "raw", ())) for m in got) == 398)
    driver.close()

    blocks = [message for message in messages if isinstance(message, Samples)]
    assert np.concatenate([block.raw for block in blocks]).tolist() == np.c_[sent, -sent].tolist()
    assert messages[0].dtype == blocks[0].raw.dtype == "int16"
    (at,) = [n for n, message in enumerate(messages) if isinstance(message, Discontinuity)]
    assert (messages[at].missing, messages[at + 1].raw[0, 0]) == (2, 302)
    assert blocks[-1].stamp == pytest.approx(host_start + 3.99, abs=0.02 + late_s)


@pytest.mark.parametrize(
    ("values", "sent", "expected"),
    [
        ("string", ["12", "go ✓", b"\xff"], [(12, "12"), (0, "go ✓"), (0, "�")]),
        ("float32", [200, -1.5], [(200, "200"), (0, "-1.5")]),
    ],
)
def test_text_and_irregular_streams_give_markers(values, sent, expected):
    name = unique_name()
    outlet = pylsl.StreamOutlet(stream(count=1, name=name, kind="Markers", rate=0, values=values))
    driver = opened(name)
    for number, value in enumerate(sent):
        outlet.push_sample([value], 100.0 + number)
    layout, *markers = read_until(driver, lambda got: len(got) > len(sent))
    driver.close()
    assert layout.rate == 0 and all(isinstance(marker, Marker) for marker in markers)
    assert [(marker.code, marker.text) for marker in markers] == expected
    assert markers[1].stamp - markers[0].stamp == pytest.approx(1, abs=0.02)


def test_namesakes_must_be_told_apart_and_limits_hold(monkeypatch):
    present = [
        stream(count=1, name="Amp", source="left"),
        stream(count=5000, name="Amp", source="right"),
    ]
    for info in present:
        info.reset_uid()
    monkeypatch.setattr(pylsl, "resolve_streams", lambda wait_s: present)
    with pytest.raises(DeviceError, match=r"2 of the streams.*'left'.*'right'.*Choose one"):
        opened("Amp")
    with pytest.raises(DeviceError, match="5000 channels"):
        opened("Amp", "&source_id=right")
    with pytest.raises(DeviceError, match=r"no LSL stream called amp.*Did you mean Amp"):
        opened("amp")


def test_samples_that_the_sender_skips_are_a_gap_of_the_right_length():
    with Bench(f"lsl://{unique_name()}?scope=machine&cap=2&rate=250") as bench:
        feed = bench.record(2.1).world.feeds["device"]
        bench.wire.silent, skip_to = True, feed.next + 10
        bench.until(lambda: feed.next >= skip_to).wire.silent = False
        bench.until(lambda: bench.gaps)
    assert list(bench.jumps) == bench.gaps
    # After a stall of this machine the link's own gap, which has no length, comes first.
    assert bench.link.last_gap.missing in (bench.jumps[bench.gaps[0]], None)
