"""The connection between a session and its console."""

import socket

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cortirig.console.announcement import announcement_file, running_session
from cortirig.console.bridge import GONE, Bridge
from cortirig.console.job import Job
from cortirig.console.link import SessionLink, launch
from cortirig.console.messages import Chunk, Failed, Hello
from cortirig.console.wire import MessageDecoder, WireError, frame
from rig.acquisition.block import Block
from rig.errors import CortirigError
from rig.operator import Command
from rig.streams import Channel, StreamInfo
from support.platforms import WINDOWS
from support.processes import wait_for


@pytest.fixture
def job(home):
    return Job(rig=home / "rig.toml")


@given(st.text(), st.binary(), st.integers(1, 20))
def test_messages_may_be_cut_anywhere(text, payload, size):
    data, decoder = frame(Chunk(text, 3, 0.5, True, payload)) * 2, MessageDecoder()
    got = [m for at in range(0, len(data), size) for m in decoder.feed(data[at : at + size])]
    assert got == [Chunk(text, 3, 0.5, True, payload)] * 2


@pytest.mark.parametrize("data", [b"GET / HTTP/1.1", b"\2\0\0\0\0\0\0\0[]", b"\1\0\0\0\0\0\0\0{"])
def test_another_format_is_refused(data):
    with pytest.raises(WireError):
        MessageDecoder().feed(data)


def test_only_a_console_with_the_token_is_obeyed(job):
    obeyed = []
    with Bridge(job) as bridge:
        bridge.attached(obeyed.append)
        # On Windows the home folder's own access list keeps others out.
        assert WINDOWS or announcement_file(job.rig).stat().st_mode & 0o077 == 0
        with socket.create_connection(("127.0.0.1", running_session(job.rig).port), 30) as stale:
            stale.sendall(frame(Hello("old")) + frame(Command("stop")))
            assert stale.recv(1) == b""
        assert bridge.problem() == GONE
        link = SessionLink(job)
        link.send(Command("note", "überall"))
        wait_for(lambda: link.poll() or obeyed)
        link.close()
    assert obeyed == [Command("note", "überall")]
    assert running_session(job.rig) is None


def test_the_latest_console_takes_over_and_is_told_what_it_missed(job):
    with Bridge(job) as bridge:
        bridge.message("before")
        first, second = SessionLink(job), SessionLink(job)
        for link in (first, second):
            heard = []
            wait_for(lambda link=link, heard=heard: heard.extend(link.poll()) or heard)
            assert heard == ["before"]
        wait_for(lambda: first.poll() == [Failed("", lost=True)])
        with pytest.raises(CortirigError, match="running on this rig already"):
            launch(job)
        second.close()


def test_a_console_that_does_not_read_costs_the_session_bounded_memory(job):
    info = StreamInfo(tuple(Channel(f"E{n}") for n in range(256)), 1000.0, "float32")
    raw = np.zeros((1000, 256), np.float32)
    with Bridge(job) as bridge:
        link = SessionLink(job)
        link.poll()
        assert bridge.watched.wait(30)
        for second in range(60):
            bridge.samples(Block("eeg", info, 1000 * second, raw, second, []))
            if second % 3 == 2:
                wait_for(lambda: not bridge._blocks)
        assert len(bridge._console.backlog) < 10 * raw.nbytes
        link.close()
