"""What holds for all the amplifiers that describe themselves."""

import pytest

from drivers.amplifiers.channels import named
from mocks.addresses import emulated_text
from mocks.emulators.caps import sites
from mocks.participant import VirtualParticipant
from mocks.runtime import VirtualRuntime
from mocks.wire import build_wires
from mocks.world import World
from rig.acquisition.devices import Acquisition
from rig.body.electrodes import standard_name
from rig.config.load import parse_rig
from rig.config.template import rig_text
from rig.streams import Channel
from support.counting import Bench

SCHEMES = ["neuroscan", "curry", "brainproducts"]


def kinds(*names):
    return [channel.kind for channel in named([Channel(name, unit="V") for name in names])]


def test_names_tell_kinds():
    assert set(kinds("FPz", "Fc5.", "EEG C3-REF", "CB1", "M2") + kinds(*sites(256))) == {"eeg"}
    assert kinds("HEO", "vEOG", "EMG biceps", "Photo") == ["eog", "eog", "emg", "photodiode"]
    assert set(kinds("BIC", "FDI", "Brachioradialis")) == {"emg"}
    assert set(kinds("ECG", "AUX1", "HL 1", "33", "Ch34")) == {"misc"}
    assert set(kinds(*(f"Ch{number}" for number in range(1, 33)))) == {"eeg"}


def test_blank_and_repeated_names_are_made_distinct():
    channels = named([Channel(name) for name in ("C3", "c3", " ", "3")])
    assert [channel.name for channel in channels] == ["C3", "c3_2", "3", "3_4"]


def test_the_emulators_caps_are_real_sites():
    assert [standard_name(site) for site in sites(256)] == sites(256)
    assert len(set(sites(256))) == 256


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_emulator_has_the_rate_cap_and_inputs_of_the_rig_file(scheme):
    tables = {
        "muscles": {"biceps": {"channels": ["device.BIC"]}},
        "channels": {"AUX8": {"name": "x"}},
    }
    with Bench(f"{scheme}://127.0.0.1?cap=160&rate=2500", **tables) as bench:
        info = bench.record(0.1).link.info
    assert sum(channel.kind == "eeg" for channel in info.channels) == 160
    assert info.rate == 2500 and {"BIC", "x"} <= set(info.names) and bench.link.notices == {}
    assert bench.link.impedances_ohm == (
        {} if scheme == "neuroscan" else bench.emulator.impedances_ohm
    )


@pytest.mark.parametrize("scheme", ["biosemi", *SCHEMES])
def test_a_restart_is_a_gap_and_other_channels_are_an_alarm(scheme):
    with Bench(f"{scheme}://127.0.0.1") as bench:
        bench.record(0.2).wire.restart(bench.runtime.now(), other_channels=False)
        assert len(bench.until(lambda: bench.gaps).record(0.2).gaps) == 1
        bench.wire.restart(bench.runtime.now(), other_channels=True)
        kept = bench.link.samples
        bench.wait(2)
        assert "channels" in bench.link.error and bench.link.samples == kept
        bench.wire.restart(bench.runtime.now(), other_channels=False)
        bench.until(lambda: bench.link.samples > kept)
    assert bench.link.error == "" and bench.gaps[1:] == [kept]


@pytest.mark.parametrize("scheme", ["curry", "brainproducts"])
def test_skipped_blocks_are_a_gap_of_the_right_length(scheme):
    with Bench(f"{scheme}://127.0.0.1") as bench:
        bench.record(0.2).wire.silent = True
        bench.wait(0.2).wire.silent = False
        bench.record(0.2)
    assert bench.jumps == {bench.gaps[0]: bench.link.last_gap.missing}


@pytest.mark.parametrize("scheme", ["biosemi", *SCHEMES])
@pytest.mark.parametrize(
    "protocol", ["abduction-hold", "abduction-self-initiated", "reach", "wrist-cued"]
)
def test_every_studys_rig_streams_from_every_amplifier(protocol, scheme):
    rig = parse_rig(emulated_text(parse_rig(rig_text(protocol, scheme)), None))
    wires = build_wires(World(rig, VirtualParticipant(rig, "control", 1, "right"), 1))
    with Acquisition(rig, VirtualRuntime(wires)) as acquisition:
        assert acquisition.settle() == {}
    link, sent = acquisition.links["eeg"], rig.configure("eeg", wires["eeg"].emulator.layout)
    assert link.notices == {}
    assert [(c.name, c.kind) for c in link.info.channels] == [
        (c.name, c.kind) for c in sent.channels
    ]
