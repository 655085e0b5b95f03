from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.sensors.serial_lines import SerialLineDecoder, SerialOptions
from rig.errors import ConfigError, DeviceError
from rig.streams import Discontinuity, Samples, StreamInfo


class Decoded:
    def __init__(self, *chunks, every_s=0.01, rate=100, **options):
        self.decoder = SerialLineDecoder(SerialOptions(rate=rate, **options))
        self.info, self.rows, self.gaps = None, [], []
        for number, chunk in enumerate(chunks):
            for message in self.decoder.feed(chunk, number * every_s):
                if isinstance(message, StreamInfo):
                    self.info = message
                elif isinstance(message, Samples):
                    self.rows += message.raw.tolist()
                elif isinstance(message, Discontinuity):
                    self.gaps.append((len(self.rows), message.missing))


def counted(*counts):
    return b"\n" + b"".join(b"%d,7\n" % count for count in counts)


@pytest.mark.parametrize(
    ("line", "names", "values"),
    [
        (b"512\r\n", ["ch1"], [512]),
        (b"HX711 reading: -12345\r\n", ["HX711_reading"], [-12345]),
        (b"Reading: 1.2 lbs\r\n", ["Reading"], [1.2]),
        (b"1.5,-2,3e2\n", ["ch1", "ch2", "ch3"], [1.5, -2, 300]),
        (b"1.5;\t-2;\r", ["ch1", "ch2"], [1.5, -2]),
        (b"   12\t  -.5 \r\n", ["ch1", "ch2"], [12, -0.5]),
        (b"force:1.25,angle:-30\n", ["force", "angle"], [1.25, -30]),
        (b"A0=17 A1=18\n", ["A0", "A1"], [17, 18]),
        (b"Sensor 1: 4 | Sensor 2: 5\n", ["Sensor_1", "Sensor_2"], [4, 5]),
        (b"Load: 1.2 kg Angle: 45.5\xc2\xb0\n", ["Load", "Angle"], [1.2, 45.5]),
        (b'{"x": 1.5, "y": -2}\n', ["x", "y"], [1.5, -2]),
        (b"<3,4>\n", ["ch1", "ch2"], [3, 4]),
    ],
)
def test_lines_are_read_as_sketches_print_them(line, names, values):
    banner = b"\xf0\x00\r\nHX711 scale demo v1.2\r\nZero factor: 8435\r\n\r\n"
    decoded = Decoded(banner + line * 6)
    assert decoded.info.names == names
    assert decoded.rows == [values] * 6


def test_a_cut_first_line_and_an_unfinished_last_one_are_not_samples():
    assert Decoded(b"23\r\n" + b"1023\r\n" * 5 + b"10").rows == [[1023]] * 5


@pytest.mark.parametrize(
    "bad",
    [
        b"HX711 not found.",
        b"nan,1",
        b"ovf,1",
        b"1e999,1",
        b"5",
        b"1,2,3",
        b"1.2.3,4",
        b"- 6,1",
        b"1\xff2,1",
        b"9" * 5000 + b",1",
    ],
    ids=lambda bad: ascii(bad[:16]),
)
def test_a_doubtful_line_becomes_a_gap_and_never_a_value(bad):
    decoded = Decoded(b"\n" + b"1,2\n" * 5, bad + b"\n3,4\n")
    assert decoded.rows == [[1, 2]] * 5 + [[3, 4]]
    assert decoded.gaps == [(5, None)]


@pytest.mark.parametrize(
    "counts",
    [range(252, 256), range(65532, 65536), range(996, 1000), range(2**32 - 4, 2**32)],
    ids=str,
)
def test_a_counter_may_wrap(counts):
    decoded = Decoded(counted(*counts, 0, 1, 2), columns=("counter", "force"))
    assert (len(decoded.rows), decoded.gaps) == (7, [])


def test_an_arduino_int_wraps_to_negative():
    data = counted(32764, 32765, 32766, 32767, -32768, -32767)
    assert Decoded(data, columns=("counter", "force")).gaps == []


@pytest.mark.parametrize(
    ("after", "kept", "gaps"),
    [
        ((9, 10), [9, 10], [(4, 4)]),
        ((1, 2), [1, 2], [(4, None)]),
        ((5000, 5001), [5000, 5001], [(4, None)]),
        ((75, 6, 7), [6, 7], [(4, 1)]),
    ],
    ids=["lines lost", "restart", "more than time allows", "misprint"],
)
def test_a_counter_tells_how_many_lines_were_lost(after, kept, gaps):
    decoded = Decoded(counted(1, 2, 3, 4, *after), columns=("counter", "force"))
    assert [row[0] for row in decoded.rows] == [1, 2, 3, 4, *kept]
    assert decoded.gaps == gaps


def test_micros_wraps_and_shows_lost_lines():
    ticks = [(2**32 - 35_000 + 10_000 * n) % 2**32 for n in (0, 1, 2, 3, 4, 5, 8, 9)]
    decoded = Decoded(counted(*ticks), columns=("micros", "force"))
    assert decoded.gaps == [(6, 2)]
    assert decoded.info.channels[0].scale == 1e-6


@pytest.mark.parametrize("rate", [10, 80, 500, 87.3])
def test_the_rate_is_measured_through_bursts_without_losing_a_line(rate):
    edges = [int(burst * 0.016 * rate) for burst in range(200)]
    bursts = [b"".join(b"%d\n" % n for n in range(*pair)) for pair in pairwise(edges)]
    decoded = Decoded(b"\n", *bursts, every_s=0.016, rate=None)
    assert decoded.info.rate == pytest.approx(rate, rel=0.005)
    assert decoded.rows == [[n] for n in range(edges[-1])]


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (b"\x80\xf8\x00\x86\n", {"baud": 9600}, "uses 9600 baud"),
        (b"12,", {}, "Serial.println"),
        (b"1,5;2,25\n", {}, "decimals with a point"),
        (b"1,2,3\n", {"columns": ("a", "b")}, "a line has 3"),
        (b"x:1,y:2\n", {"columns": ("y", "x")}, "in the order"),
        (b"HX711 not found.\n", {}, "HX711 not found"),
    ],
)
def test_what_cannot_be_read_is_explained(data, options, words):
    with pytest.raises(DeviceError, match=words):
        Decoded(*[data] * 80, every_s=0.1, **options)


def test_a_sensor_that_turns_to_rubbish_is_given_up_after_its_good_lines():
    decoded = Decoded(b"\n" + b"1\n" * 5 + b"oops\n" * 100)
    assert len(decoded.rows) == 5
    with pytest.raises(DeviceError, match="100 lines in a row"):
        decoded.decoder.feed(b"", 1.0)


@pytest.mark.parametrize("options", [{"rate": "1e9"}, {"columns": "a,A"}, {"baud": "0"}])
def test_options_beyond_the_limits_are_refused(options):
    with pytest.raises(ConfigError):
        SerialOptions.parse(options, "serial://COM4")


def test_an_endless_line_takes_no_memory():
    decoded = Decoded(b"\n" + b"1\n" * 5, *[b"7" * 2**16] * 20)
    assert len(decoded.decoder._partial) <= 1025


@given(
    rows=st.lists(st.tuples(*[st.floats(-1e9, 1e9)] * 3), min_size=4, max_size=20),
    separator=st.sampled_from([",", ", ", "\t", " ", ";", " | "]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    cuts=st.lists(st.integers(0, 600), max_size=12),
)
def test_any_numbers_arrive_exactly_wherever_the_bytes_are_cut(rows, separator, ending, cuts):
    data = "".join(ending + separator.join(map(repr, row)) for row in rows) + ending
    edges = [0, *sorted(cuts), len(data)]
    decoded = Decoded(*(data[a:b].encode("ascii") for a, b in pairwise(edges)))
    assert (decoded.rows, decoded.gaps) == (list(map(list, rows)), [])


@given(lost=st.sets(st.integers(5, 590), max_size=60))
def test_lost_lines_never_pass_unnoticed(lost):
    sent = [n for n in range(600) if n not in lost]
    lines = [b"%d,%d\n" % (n % 256, n) for n in sent]
    decoded = Decoded(b"\n", *lines, columns=("counter", "true"))
    true, gaps = [int(row[1]) for row in decoded.rows], dict(decoded.gaps)
    assert true[-1] == 599
    for position, step in enumerate(np.diff(true), 1):
        assert gaps.get(position, 0) in (step - 1, None)


_PIECES = [b"\n", b"\n", b"1,0\n", b"2,1\n", b"1", b",", b"-", b".", b"e9", b"nan", b" ", b"\xff"]


@given(
    chunks=st.lists(
        st.lists(st.sampled_from(_PIECES), max_size=30).map(b"".join) | st.binary(), max_size=30
    ),
    columns=st.sampled_from([None, ("counter", "x"), ("millis", "sync"), ("micros", "x")]),
    rate=st.sampled_from([None, 100]),
    start=st.sampled_from([b"", b"\n1,0\n2,0\n3,0\n4,0\n"]),
)
def test_rubbish_gives_finite_samples_or_a_device_error(chunks, columns, rate, start):
    try:
        decoded = Decoded(start, *chunks, every_s=0.3, rate=rate, columns=columns)
    except DeviceError:
        return
    assert np.isfinite(decoded.rows).all()
    assert all(len(row) == len(decoded.info.channels) for row in decoded.rows)
