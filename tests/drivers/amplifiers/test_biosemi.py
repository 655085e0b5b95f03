import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.amplifiers.biosemi import BioSemiDecoder, BioSemiOptions
from rig.body.electrodes import find_electrode
from support.counting import Bench
from support.decoding import Decoded

WORKED_FRAME = bytes.fromhex("20 00 00  E0 FF FF  05 00 98")


def decoding(**options):
    return Decoded(BioSemiDecoder(BioSemiOptions(**{"cap": 0, "ex": 2, **options})))


def frames(rows):
    return b"".join((int(value) % 2**24).to_bytes(3, "little") for row in rows for value in row)


def with_status(*words):
    return frames([700_000, -300_000, word] for word in words)


def electrodes(count, status=True, samples=700):
    random = np.random.default_rng(count)
    rows = random.integers(-800_000, 800_000, count) + random.integers(-900, 900, (samples, count))
    return frames(np.c_[rows, [0x98FF00] * samples] if status else rows)


def test_the_worked_frame_is_plus_and_minus_one_microvolt_and_trigger_5():
    decoded = decoding().feed(WORKED_FRAME * 64)
    assert decoded.info.names == ["EXG1", "EXG2", "Status"]
    np.testing.assert_allclose(decoded.values, [[1e-6, -1e-6, 0x980005]] * 64, rtol=1e-12)
    assert decoded.notices == {}


@given(
    st.lists(st.tuples(*[st.integers(-(2**23), 2**23 - 1)] * 2), max_size=20),
    st.lists(st.integers(0, 10_000), max_size=12),
)
def test_any_counts_survive_any_cuts(pairs, cuts):
    rows = [[32, -32, 0x980005]] * 64 + [[*pair, 0x980005] for pair in pairs]
    assert decoding().feed_cut(frames(rows), cuts).raw.tolist() == rows


@pytest.mark.parametrize(
    ("word", "topics"),
    [(0x980000, []), (0x8CFCFF, ["cms"]), (0x1D00FF, []), (0xD80000, ["battery"])],
)
def test_real_status_words_give_their_warnings(word, topics):
    decoded = decoding().feed(with_status(*[word] * 64))
    assert list(decoded.notices) == topics
    assert set(decoded.raw[:, -1]) == {word}


def test_a_warning_ends_after_a_good_second():
    decoded = decoding(rate=256).feed(with_status(*[0x880000] * 64), with_status(*[0x980000] * 200))
    assert "CMS is out of range" in decoded.notices["cms"]
    assert decoded.feed(with_status(*[0x980000] * 60)).notices == {}


@pytest.mark.parametrize("cap", [32, 64, 128, 160, 256])
def test_channels_are_in_the_order_of_mnes_montages(cap):
    names = decoding(cap=cap, ex=0).feed(electrodes(cap, samples=64)).info.names
    assert names == [*mne.channels.make_standard_montage(f"biosemi{cap}").ch_names, "Status"]


def test_on_a_large_cap_c3_is_a_pin_and_the_site_is_found_by_position():
    assert find_electrode(decoding(cap=128).feed(electrodes(130, samples=64)).info, "C3") == "D19"


@pytest.mark.parametrize(
    ("options", "sent", "advice"),
    [
        ({"cap": 32}, (72, True), "41 channels, but ActiView is sending 73. Set cap = 64, or"),
        ({"cap": 64}, (40, True), "Set cap = 32,"),
        ({"cap": 32}, (264, True), "Set cap = 256,"),
        ({"cap": 32}, (32, True), "Set ex = 0,"),
        ({"cap": 32}, (47, True), "Set sensors = 1,"),
        ({"cap": 32}, (40, False), "40 channels with no Status"),
        ({"cap": 32, "status": False}, (40, True), "Set status = 1,"),
        ({"cap": 64, "ex": 1}, (32, True), "66 channels, but ActiView is sending 33"),
    ],
)
def test_a_wrong_channel_count_is_refused_and_the_right_one_suggested(options, sent, advice):
    decoded = decoding(**{"ex": 8, **options})
    assert advice in decoded.refusal(electrodes(*sent, samples=200))
    assert decoded.samples == 0


def test_an_odd_top_byte_is_refused_unless_overridden():
    data = with_status(*[0x3E0000] * 2000)
    assert "status_bits = 0" in decoding().refusal(data)
    assert decoding(status_bits=False).feed(data).samples == 2000


def test_lost_bytes_end_the_stream_and_keep_what_came_before():
    decoded = decoding().feed(WORKED_FRAME * 70)
    assert "out of place" in decoded.refusal(WORKED_FRAME * 5 + (WORKED_FRAME * 9)[1:])
    assert decoded.raw.tolist() == [[32, -32, 0x980005]] * 75


def test_another_rate_is_noticed_and_a_stall_is_not_taken_for_one():
    slow, stalled = decoding(), decoding()
    refusals = [slow.refusal(WORKED_FRAME * 128, now=n / 4) for n in range(16)]
    assert "sending 512 Hz. Set rate = 512" in refusals[-1]
    for now, seconds in [(0, 1), (2, 1), (3, 2), (4, 1), (6, 1), (7, 2)]:
        assert stalled.refusal(WORKED_FRAME * 2048 * seconds, now=now) == ""


@pytest.mark.parametrize(
    "options",
    [
        "cap=256&sensors=1&jazz=1&aib=1",
        "cap=160&rate=1024",
        "cap=128&rate=16384",
        "rate=256",
        "cap=64&rate=8192",
        "cap=128&rate=4096&status=0",
    ],
)
def test_caps_and_rates_arrive_whole(options):
    with Bench(f"biosemi://127.0.0.1?{options}") as bench:
        bench.record(0.3)
    assert bench.link.info.names == bench.emulator.layout.names
    assert bench.jumps == {} and bench.link.notices == {}


def test_unwired_inputs_idle_high_and_lines_rise_a_sample_apart():
    with Bench("biosemi://127.0.0.1?rate=512", longest_piece=200, triggers=None) as bench:
        feed = bench.record(0.2).world.feeds["device"]
        for after, code in [(100, 202), (105, 0), (203, 16), (204, 17), (210, 0)]:
            bench.world.cable.set(float(feed.clock.times_of(feed.next + after - 0.5)), code)
        expected = [(feed.next + 100, 202), (feed.next + 203, 17)]
        bench.record(0.6)
    assert [(bench.counts[edge.sample], edge.code) for edge in bench.edges] == expected
    assert bench.raw[bench.edges[0].sample, -1] & 0xFFFF == 65482
