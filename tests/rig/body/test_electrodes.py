import numpy as np
import pytest

from rig.body.electrodes import electrode_positions, find_electrode, site_position, standard_name
from rig.errors import CortirigError
from rig.streams import Channel, StreamInfo


def cap(names, montage="", kinds=None):
    channels = tuple(Channel(name, (kinds or {}).get(name, "eeg"), "V") for name in names)
    return StreamInfo(channels, 1000.0, "float32", montage=montage)


def pins(banks):
    return [f"{bank}{pin}" for bank in banks for pin in range(1, 33)]


@pytest.mark.parametrize(
    ("label", "name"),
    [
        ("FPz", "Fpz"),
        ("Fc5.", "FC5"),
        ("Iz..", "Iz"),
        ("EEG C3-REF", "C3"),
        (" cz ", "Cz"),
        ("C4-A1", "C4"),
        ("T3", "T7"),
        ("FCC3H", "FCC3h"),
        ("C3-P3", None),
        ("EXG1", None),
        ("A1", None),
        ("", None),
    ],
)
def test_labels_are_matched_loosely(label, name):
    assert standard_name(label) == name


def test_sites_lie_where_the_ten_twenty_system_puts_them():
    c3, cz, c4, fz = map(site_position, ["C3", "Cz", "C4", "Fz"])
    assert c3[0] < 0 < c4[0]
    assert fz[1] > 0
    np.testing.assert_allclose(c3 * [-1, 1, 1], c4, atol=1e-5)
    assert np.linalg.norm(c3 - cz) == pytest.approx(np.linalg.norm(fz - cz), abs=1e-4)


def test_original_names_are_kept_and_emg_inputs_get_no_position():
    info = cap(["Fp1", "C3..", "EEG C4-REF", "HEOG"], kinds={"Fp1": "emg"})
    assert list(electrode_positions(info)) == ["C3..", "EEG C4-REF"]
    assert find_electrode(info, "c4") == "EEG C4-REF"


def test_two_channels_that_read_as_one_site_are_refused():
    with pytest.raises(CortirigError, match="'T3' and 'T7' both read as electrode T7"):
        electrode_positions(cap(["T3", "T7", "Cz"]))


def test_on_a_128_cap_c3_is_found_by_position_not_by_pin():
    info = cap(pins("ABCD"), "biosemi128")
    assert [find_electrode(info, site) for site in ("C3", "C4", "Cz")] == ["D19", "B22", "A1"]
    assert electrode_positions(info)["C3"][0] > 0


def test_pins_of_a_64_cap_are_placed_in_connector_order():
    info = cap(pins("AB"), "biosemi64")
    assert [find_electrode(info, site) for site in ("Fp1", "C3", "C4")] == ["A1", "A13", "B18"]


def test_pins_without_a_montage_are_never_taken_for_sites():
    info = cap(pins("ABCD"))
    assert electrode_positions(info) == {}
    with pytest.raises(CortirigError, match="montage"):
        find_electrode(info, "C3")


def test_a_digitised_head_of_another_size_is_matched_by_direction():
    template = electrode_positions(cap(pins("ABCD"), "biosemi128"))
    channels = tuple(
        Channel(name, "eeg", "V", position=tuple(0.8 * at + [0, 0.01, 0.005]))
        for name, at in template.items()
    )
    assert find_electrode(StreamInfo(channels, 1000.0, "float32"), "C3") == "D19"


def test_a_missing_site_is_not_replaced_by_its_neighbour():
    with pytest.raises(CortirigError, match=r"no EEG electrode at C3\. The nearest is C1"):
        find_electrode(cap(["C1", "Cz", "C4"]), "C3")


def test_an_unknown_montage_lists_the_known_ones():
    with pytest.raises(CortirigError, match="biosemi128"):
        electrode_positions(cap(["A1"], "biosemi127"))
