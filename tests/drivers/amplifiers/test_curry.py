import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.amplifiers.curry import CurryDecoder, CurryOptions
from support.counting import Bench
from support.decoding import Decoded

hexed = bytes.fromhex
VERSION = hexed("44415441 0001 0001 00000000 00000004 00000000  23030000")
RUNNING = hexed("44415441 0001 0007 00000000 00000004 00000000  01000000")
# Three channels at 500 Hz, of four bytes.
BASIC_INFO = hexed(
    "44415441 0001 0002 00000000 00000018 00000000"
    "18000000 03000000 F4010000 04000000 00000000 00000000"
)
STOPPED = hexed("43 54 52 4C 00 01 00 02") + bytes(12)
STARTED = hexed("43 54 52 4C 00 01 00 01") + bytes(12)
# 1.5 µV, -2 µV and the trigger word 65280 + 9.
ROW = hexed("0000C03F 000000C0 00097F47")


def data(code, request, body, first=0):
    return b"DATA" + struct.pack(">HHIII", code, request, first, len(body), 0xDEAD) + body


def channel(label, kind, group):
    record = bytearray(b"\x55" * 144)
    name = f"{label}\0".encode("utf-16-le")
    record[4 : 4 + len(name)] = name
    record[84:92] = struct.pack("<ii", kind, group)
    return bytes(record)


def handshake(last=("Trigger", 3, -3)):
    channels = channel("CZ", 0, 0) + channel("VEO", 1, -1) + channel(*last)
    return VERSION + RUNNING + BASIC_INFO + data(1, 4, channels)


def samples(first, count=4):
    return data(2, 1, ROW * count, first)


def event(kind, at, text="", request=3):
    body = struct.pack("<iIII", kind, at, at, at) + text.encode("utf-16-le").ljust(520, b"\0")
    return data(3, request, body)


def decoding(**options):
    return Decoded(CurryDecoder(CurryOptions(**options)))


def asked(decoded):
    requests = decoded.decoder.outgoing()
    assert all(requests[at : at + 7] == b"CTRL\0\2\0" for at in range(0, len(requests), 20))
    return list(requests[7::20])


@pytest.mark.parametrize("last", [("Trigger", 3, -3), ("Trigger", 100, -1), ("TTL", 100, -3)])
def test_hand_written_packets_give_microvolts_and_the_trigger(last):
    decoded = decoding().feed(handshake(last), samples(1000))
    assert asked(decoded) == [1, 4, 6, 3, 8]
    assert [(c.name, c.kind) for c in decoded.info.channels] == [
        ("CZ", "eeg"),
        ("VEO", "eog"),
        (last[0], "trigger"),
    ]
    np.testing.assert_allclose(decoded.values, [[1.5e-6, -2e-6, 65289]] * 4)
    assert decoded.info.rate == 500 and decoded.notices == {}


def test_the_sample_index_shows_gaps_and_may_wrap():
    firsts = [2**32 - 6, 2**32 - 2, 2, 16, 3]
    assert decoding().feed(handshake(), *map(samples, firsts)).gaps == [(12, 10), (16, None)]


def test_a_trigger_in_the_channel_is_not_counted_again_as_an_event():
    decoded = decoding().feed(handshake(), samples(100), event(9, 101), event(9, 102, "go"))
    assert decoded.feed(event(800001, 103, request=2)).markers == [(2, 0, "go"), (3, 0, "800001")]


def test_events_find_their_samples_before_after_and_across_a_gap():
    decoded = decoding().feed(
        handshake(("EMG", 1, -1)),
        event(1, 101),
        samples(100),
        event(2, 103),
        event(3, 105),
        event(4, 121),
        samples(120),
    )
    assert decoded.markers == [
        (1, 1, "1"),
        (3, 2, "2"),
        (4, 0, "3 (on a lost sample)"),
        (5, 4, "4"),
    ]


def test_impedances_are_in_ohms():
    decoded = decoding().feed(handshake(), data(4, 1, struct.pack("<3f", 4500, -1, 7)))
    assert decoded.ohms == {"CZ": 4500}


def test_after_a_stop_the_layout_is_asked_for_again_and_stale_samples_are_dropped():
    decoded = decoding().feed(handshake(), samples(0))
    asked(decoded)
    decoded.feed(STOPPED, samples(4))
    assert "not running" in decoded.notices["acquisition"]
    decoded.feed(STARTED, handshake(("EMG", 1, -1)), samples(0))
    assert asked(decoded) == [6, 6, 3, 8]
    assert (decoded.samples, decoded.gaps, decoded.info.names[2]) == (8, [(4, None)], "EMG")
    assert decoded.notices == {}


def test_version_and_status_may_go_unanswered():
    decoded = decoding().feed()
    for now in (1.1, 2.2):
        decoded.feed(now=now)
    assert decoded.feed(handshake(), samples(0), now=2.3).samples == 4


def test_an_unknown_version_and_16_bit_values_are_pointed_out():
    greeting = handshake().replace(hexed("23030000"), hexed("85030000"))
    greeting = greeting.replace(hexed("F4010000 04"), hexed("F4010000 02"))
    decoded = decoding().feed(greeting, data(2, 1, hexed("0100 FFFF 09FF")))
    assert "version 901" in decoded.notices["version"] and "no scale" in decoded.notices["scale"]
    assert decoded.raw[0, :2].tolist() == [1, -1] and decoded.info.channels[0].unit == ""


@given(st.lists(st.integers(0, 3000), max_size=20), st.binary(max_size=30))
def test_cuts_and_unknown_packets_change_nothing(cuts, body):
    packets = [handshake(), samples(7), event(5, 9, "é"), samples(11), samples(20)]
    noisy = data(9, 9, body).join(packets)
    assert decoding().feed_cut(noisy, cuts).summary == decoding().feed(*packets).summary


@pytest.mark.parametrize(
    ("packets", "words"),
    [
        (hexed("44415441 0002 0001 00000000 7FFFFFFF 00000000"), "2147483647 bytes"),
        (VERSION + RUNNING + data(1, 2, struct.pack("<6i", 24, 10**9, 500, 4, 0, 0)), "limits"),
        (VERSION + RUNNING + data(1, 2, struct.pack("<6i", 24, 3, 10**6, 4, 0, 0)), "limits"),
        (VERSION + RUNNING + BASIC_INFO + data(1, 4, bytes(3 * 136)), "408 bytes to describe 3"),
        (handshake() + data(2, 2, b"PK"), "uncompressed"),
        (handshake() + data(2, 1, bytes(16)), "samples of 3 channels"),
        (handshake() + data(3, 3, bytes(100)), "event list"),
    ],
)
def test_what_does_not_fit_is_refused_on_sight(packets, words):
    assert words in decoding().refusal(packets)


@pytest.mark.parametrize("start", [0, 1])
def test_the_amplifier_is_started_only_when_asked_and_never_stopped(start):
    with Bench(f"curry://127.0.0.1?start={start}") as bench:
        bench.emulator.running = False
        bench.wait(3)
        assert [request for request in bench.emulator.requests if request >= 10] == [10] * start
        assert ("acquisition" in bench.link.notices) != bool(bench.link.samples) == bool(start)
        bench.emulator.running = True
        assert bench.record(0.2).jumps == {} and bench.link.notices == {}
    assert bench.emulator.requests[-1] == 9
