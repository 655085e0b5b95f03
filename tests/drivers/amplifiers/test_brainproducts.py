import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.amplifiers.brainproducts import BrainProductsDecoder, BrainProductsOptions
from support.decoding import Decoded

hexed = bytes.fromhex
GUID = hexed("8E 45 58 43 96 C9 86 4C AF 4A 98 BB F6 C9 14 50")
# Two channels, 2000 µs apart, of 0.5 and 2 µV a unit, called C3 and Tµ.
START = GUID + hexed(
    "3A000000 01000000  02000000 0000000000409F40000000000000E03F 0000000000000040  433300 54B500"
)
# Block 7: the samples (4, -1.5) and (8, 0), and the marker Stimulus, "S  5" on the second.
DATA32 = GUID + hexed(
    "52000000 04000000  07000000 02000000 01000000  00008040 0000C0BF 00000041 00000000"
    "1E000000 01000000 00000000 FFFFFFFF 5374696D756C757300 5320203500"
)
DATA16 = GUID + hexed("28000000 02000000  07000000 01000000 00000000  FF7F FEFF")


def message(kind, body=b""):
    return GUID + struct.pack("<II", 24 + len(body), kind) + body


def block(number, count=4, *markers):
    head = struct.pack("<III", number, count, len(markers))
    return message(4, head + bytes(8 * count) + b"".join(markers))


def marker(position, texts=b"Stimulus\0S  1\0"):
    return struct.pack("<IiIi", 16 + len(texts), position, 1, 0) + texts


def decoding(**options):
    return Decoded(BrainProductsDecoder(BrainProductsOptions(**options)))


def test_floats_are_scaled_by_their_resolution_too():
    decoded = decoding().feed(START, DATA32)
    assert (decoded.info.names, decoded.info.rate) == (["C3", "Tµ"], 500)
    np.testing.assert_allclose(decoded.values, [[2e-6, -3e-6], [4e-6, 0]])
    assert decoded.markers == [(1, 5, "Stimulus/S  5")]


def test_16_bit_values_have_their_rails():
    decoded = decoding().feed(START, DATA16)
    np.testing.assert_allclose(decoded.values, [[16383.5e-6, -4e-6]])
    assert decoded.info.dtype == "int16" and decoded.info.channels[0].limits == (-32768, 32767)


def test_responses_beside_wide_stimuli_are_text_and_positions_may_lie_outside_the_block():
    markers = [
        marker(-1, b"Stimulus\0S255\0"),
        marker(0, b"Response\0R  2\0"),
        marker(1, "Comment\0müde\0".encode() + bytes(3)),
        marker(2, b"Comment\0m\xfcde\0"),
        marker(3, b"New Segment\0\0"),
        marker(5),
    ]
    assert decoding().feed(START, block(1), block(2, 4, *markers), block(3)).markers == [
        (3, 255, "Stimulus/S255"),
        (4, 0, "Response/R  2"),
        (5, 0, "Comment/müde"),
        (6, 0, "Comment/müde"),
        (7, 0, "New Segment"),
        (9, 1, "Stimulus/S  1"),
    ]


@pytest.mark.parametrize(("responses", "codes"), [("lines", [128, 0x25]), ("text", [0, 5, 0])])
def test_recorders_default_markers_are_put_together_into_codes(responses, codes):
    markers = [
        marker(0, b"Response\0R  8\0"),
        marker(2, b"Stimulus\0S  5\0"),
        marker(2, b"Response\0R  2\0"),
    ]
    decoded = decoding(responses=responses).feed(START, block(1, 4, *markers))
    assert [code for _, code, _ in decoded.markers] == codes


def test_lost_blocks_are_counted_in_samples_only_while_blocks_are_equally_long():
    blocks = [block(2**32 - 1), block(0), block(3), block(4, 2), block(6), block(1)]
    assert decoding().feed(START, *blocks).gaps == [(8, 8), (14, None), (18, None)]


def test_a_stop_is_a_gap_and_a_new_start_may_bring_other_channels():
    decoded = decoding().feed(block(1), START, block(5), message(3), block(6))
    assert "Monitor" in decoded.notices["acquisition"]
    decoded.feed(START.replace(b"C3", b"C4"), block(1))
    assert [layout.names[0] for layout in decoded.layouts] == ["C3", "C4"]
    assert (decoded.samples, decoded.gaps, decoded.notices) == (8, [(4, None)], {})


def test_impedances_are_converted_from_kiloohms_and_invalid_ones_left_out():
    listed = hexed(
        "03000000  00000000 00000000 05000000 4300 3300 0000"
        "00000000 00000000 FFFFFFFF 4300 3400 0000  00000000 00000000 00000000 4700 4E00 4400 0000"
    )
    assert decoding().feed(message(6), message(7, listed), message(8)).ohms == {
        "C3": 5000,
        "GND": 0,
    }


def test_an_auxiliary_channels_own_unit_is_not_taken_for_microvolts():
    info = struct.pack("<dId2d", 1, 2, 2000, 0.5, 2) + "C3\0Tµ\0µV\0°C\0".encode("utf-16-le")
    decoded = decoding().feed(message(9, info), START, DATA32)
    assert [channel.unit for channel in decoded.info.channels] == ["V", "°C"]
    np.testing.assert_allclose(decoded.values[0], [2e-6, -3])


def test_a_difference_from_the_rig_file_is_pointed_out_and_the_devices_word_counts():
    decoded = decoding(rate=1000, cap=64).feed(START, DATA32)
    assert decoded.info.rate == 500
    assert ("500 Hz, but the rig file has rate = 1000") in decoded.notices["set-up"]
    assert "too few for cap = 64" in decoded.notices["set-up"]


@given(
    st.lists(st.integers(0, 1000), max_size=20),
    st.sampled_from([5, 8, 10000, 100000]),
    st.binary(max_size=30),
)
def test_cuts_and_unknown_messages_change_nothing(cuts, kind, body):
    messages = [b"", START, DATA32, block(8, 2, marker(3)), block(9, 2), block(11, 2)]
    noisy = message(kind, body).join(messages)
    assert decoding().feed_cut(noisy, cuts).summary == decoding().feed(*messages).summary


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (GUID + hexed("FFFFFFFF 04000000"), "the limit is 16777216"),
        (GUID + hexed("00000000 10270000"), "-24 bytes"),
        (message(1, struct.pack("<Id", 2**32 - 1, 1000)), "beyond the limits"),
        (message(1, struct.pack("<Id", 2, 0)), "beyond the limits"),
        (message(1, struct.pack("<Id", 2, float("nan"))), "beyond the limits"),
        (message(1, struct.pack("<Id", 2, 1000)), "0 names for 2 channels"),
        (message(1, struct.pack("<Idd", 1, 1000, 0) + b"C3\0"), "resolution of 0"),
        (START + message(4, struct.pack("<III", 1, 2**32 - 1, 0)), "4294967295 samples"),
        (START + message(4, struct.pack("<III", 1, 4, 0) + bytes(48)), "4 samples of 2 channels"),
        (START + message(4, struct.pack("<III", 1, 0, 2**32 - 1) + bytes(64)), "markers"),
    ],
)
def test_what_does_not_fit_is_refused_on_sight(data, words):
    assert words in decoding().refusal(data)


def test_good_blocks_before_rubbish_are_kept():
    decoded = decoding()
    assert "kind of device" in decoded.refusal(START + block(1) + block(2) + bytes(24))
    assert decoded.samples == 8
