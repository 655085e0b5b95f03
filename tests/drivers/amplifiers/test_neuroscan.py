import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.amplifiers.neuroscan import NeuroScanDecoder, NeuroScanOptions
from support.counting import Bench
from support.decoding import Decoded

hexed = bytes.fromhex
# Two signals and one event channel, two samples a block, 1000 Hz, 2 bytes, 0.25 µV.
BASIC_INFO = hexed(
    "44415441 0001 0003 0000001C1C000000 02000000 01000000 02000000 E8030000 02000000 0000803E"
)
SAMPLES = hexed("44415441 0002 0001 0000000C  0400 FCFF 00FF  FF7F 0080 07FF")


def basic_info(signals=2, events=1, rate=1000, width=2, microvolts=0.25):
    return BASIC_INFO[:16] + struct.pack("<5if", signals, events, 2, rate, width, microvolts)


def edf_header(*channels):
    """Each channel is a label, a unit, and its physical and digital ranges."""
    text = " " * 252 + f"{len(channels):<4}"
    for field, width in [(0, 16), (None, 80), *((n, 8) for n in range(1, 6)), (None, 120)]:
        text += "".join(f"{'' if field is None else c[field]:<{width}}" for c in channels)
    return b"DATA\0\1\0\2" + len(text).to_bytes(4, "big") + text.encode("ascii")


C3 = ("C3", "uV", -8192, 8191.75, -32768, 32767)
EDF_HEADER = edf_header(C3, ("Force", "mV", -3276.8, 3276.7, -32768, 32767))


def decoding(**options):
    return Decoded(NeuroScanDecoder(NeuroScanOptions(**options)))


def test_the_handshake_asks_for_data_and_leaves_acquisition_alone():
    decoded = decoding()
    assert decoded.decoder.outgoing() == hexed("43 54 52 4C 00 03 00 05 00 00 00 00")
    assert decoded.feed(BASIC_INFO).decoder.outgoing() == hexed("4354524C 0003 0001 00000000")
    assert decoded.feed(EDF_HEADER).decoder.outgoing() == hexed("4354524C 0003 0003 00000000")
    assert decoded.decoder.farewell() == hexed(
        "4354524C 0003 0004 00000000 4354524C 0001 0002 00000000"
    )


def test_names_and_gains_come_from_the_edf_header():
    decoded = decoding().feed(BASIC_INFO, EDF_HEADER, SAMPLES)
    assert [(c.name, c.kind) for c in decoded.info.channels] == [
        ("C3", "eeg"),
        ("Force", "misc"),
        ("Trigger", "trigger"),
    ]
    np.testing.assert_allclose(decoded.values[:, :2], [[1e-6, -4e-4], [8191.75e-6, -3.2768]])
    assert (decoded.raw[:, 2] & decoded.info.trigger_mask).tolist() == [0, 7]
    assert decoded.info.rate == 1000 and decoded.notices == {}


def test_32_bit_values_are_read_at_their_width():
    samples = hexed("44415441 0002 0002 0000000C  00000100 FFFFFFFF 07FF0000")
    decoded = decoding().feed(basic_info(width=4), edf_header(C3, C3, C3), samples)
    assert decoded.raw.tolist() == [[65536, -1, 0xFF07]]
    assert decoded.info.names == ["C3", "C3_2", "Trigger"]
    assert "set-up was changed" in decoded.refusal(SAMPLES)


@pytest.mark.parametrize(
    ("digital", "rails"), [(8000000, (-8000000, 8000000)), (32767, (-(2**23), 2**23 - 1))]
)
def test_32_bit_values_clip_at_the_headers_range_or_else_at_24_bits(digital, rails):
    channel = ("C3", "uV", -digital // 4, digital // 4, -digital, digital)
    decoded = decoding().feed(basic_info(width=4), edf_header(channel, channel))
    assert decoded.info.channels[0].limits == rails


@pytest.mark.parametrize("reply", [b"", edf_header(C3), EDF_HEADER[:8] + hexed("00000002 2020")])
def test_without_a_usable_edf_header_channels_are_numbered(reply):
    decoded = decoding().feed(BASIC_INFO, reply).feed(now=2.1).feed(EDF_HEADER, SAMPLES)
    assert [layout.names for layout in decoded.layouts] == [["1", "2", "Trigger"]]
    np.testing.assert_allclose(decoded.values[0, :2], [1e-6, -1e-6])
    assert "no channel names" in decoded.notices["channels"]


def test_gains_that_contradict_the_basic_info_are_pointed_out():
    decoded = decoding().feed(basic_info(microvolts=0.0298), EDF_HEADER)
    assert "0.0298 µV per count" in decoded.notices["channels"]


@given(st.lists(st.integers(0, 2000), max_size=20), st.binary(max_size=40))
def test_cuts_and_unknown_packets_change_nothing(cuts, body):
    unknown = b"FILE\0\1\0\1" + len(body).to_bytes(4, "big") + body + b"CTRL\0\2\0\7\0\0\0\0"
    data = BASIC_INFO + unknown + EDF_HEADER + SAMPLES + unknown + SAMPLES
    plain = decoding().feed(BASIC_INFO, EDF_HEADER, SAMPLES, SAMPLES)
    assert decoding().feed_cut(data, cuts).summary == plain.summary


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (hexed("44415441 0002 0001 FFFFFFF0"), "4294967280 bytes"),
        (basic_info(signals=2**31 - 1), "beyond the limits"),
        (basic_info(events=2**30), "beyond the limits"),
        (basic_info(rate=10**6), "beyond the limits"),
        (basic_info(events=-1), "-1 event channels"),
        (basic_info(width=3), "3 bytes per value"),
        (basic_info(microvolts=float("nan")), "nan µV"),
        (b"HTTP/1.1 400 Bad", "kind of device"),
        (hexed("4354524C 0001 0003 00000000"), "closed its server"),
    ],
)
def test_what_is_beyond_the_limits_is_refused_on_sight(data, words):
    assert words in decoding().refusal(data)


def test_a_server_that_never_answers_may_be_curry():
    assert "curry://" in decoding().feed().refusal(now=4.5)


def test_another_block_size_prompts_a_look_at_the_set_up():
    decoded = decoding().feed(BASIC_INFO, EDF_HEADER, SAMPLES)
    decoded.decoder.outgoing()
    decoded.feed(hexed("44415441 0002 0001 00000018") + bytes(24))
    assert decoded.decoder.outgoing() == hexed("4354524C 0003 0005 00000000")
    assert "set-up was changed" in decoded.refusal(basic_info(signals=5))


def test_a_server_that_ignores_the_edf_request_is_still_recorded():
    with Bench("neuroscan://127.0.0.1") as bench:
        bench.emulator.answers_edf_request = False
        bench.record(0.2)
    assert [c.kind for c in bench.link.info.channels] == ["eeg"] * 34 + ["trigger"]
    assert bench.jumps == {}


@pytest.mark.parametrize("start", [0, 1])
def test_acquisition_is_started_only_when_asked_and_never_stopped(start):
    with Bench(f"neuroscan://127.0.0.1?start={start}") as bench:
        bench.emulator.acquiring = False
        bench.wait(9)
    assert {request for request in bench.emulator.requests if request[0] == 2} == (
        {(2, 1)} if start else set()
    )
    assert bool(bench.link.samples) == bool(start)
    assert start or "start acquisition there" in bench.link.error
