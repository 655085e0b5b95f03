"""MNE's realistic template head stands in for a digitised one; MNE's head frame is the answer."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mocks.emulators.caps import BIOSEMI_SITES
from rig.body.electrodes import find_electrode
from rig.config.load import parse_rig
from rig.config.positions import with_positions
from rig.config.template import rig_text
from rig.errors import ConfigError
from rig.streams import Channel, StreamInfo

SITES = BIOSEMI_SITES[32]
PINS = [f"A{pin}" for pin in range(1, 33)]
CAP = StreamInfo(
    (
        *(Channel(site, "eeg", "V", label=pin) for site, pin in zip(SITES, PINS, strict=True)),
        Channel("EXG1"),
        Channel("EXG2"),
    ),
    2048,
    "int32",
)


@pytest.fixture(scope="module")
def head():
    """Electrodes and landmarks in the head frame, in metres."""
    montage = mne.channels.make_standard_montage("colin27_1005")
    montage.apply_trans(mne.channels.compute_native_head_t(montage))
    stored = montage.get_positions()
    landmarks = {"Nz": stored["nasion"], "LPA": stored["lpa"], "RPA": stored["rpa"]}
    return {**{site: stored["ch_pos"][site] for site in SITES}, **landmarks}


def as_digitised(points, per_m=1000):
    """In a digitiser's own frame."""
    turn = Rotation.from_euler("xyz", [160, -35, 70], degrees=True)
    return {
        name: per_m * (turn.apply(at) + np.array([0.3, -0.1, 0.2])) for name, at in points.items()
    }


def table(path, points, row="{},{:.5f},{:.5f},{:.5f}", header="name,x,y,z\n", encoding="utf-8"):
    rows = "".join(row.format(name, *at) + "\n" for name, at in points.items())
    path.write_text(header + rows, encoding=encoding)
    return path


def errors_m(info, head):
    return np.array(
        [np.linalg.norm(info.channels[info.index(s)].position - head[s]) for s in SITES]
    )


def without(points, *names):
    return {name: at for name, at in points.items() if name not in names}


@pytest.mark.parametrize("per_m", [1, 100, 1000])
def test_any_frame_and_unit_give_the_head_frame(tmp_path, head, per_m):
    info = with_positions(CAP, table(tmp_path / "head.csv", as_digitised(head, per_m)))
    assert errors_m(info, head).max() < 1e-4
    assert info.channels[-1].position is None


@pytest.mark.parametrize(
    ("name", "row", "header"),
    [
        ("head.sfp", "{}\t{:.3f}\t{:.3f}\t{:.3f}", ""),
        ("head.dat", "{} 69 {:.3f} {:.3f} {:.3f}", ""),
        ("head.tsv", "1\t{3:.3f}\t{0}\t{1:.3f}\t{2:.3f}", "No\tZ (mm)\tLabel\tX (mm)\tY (mm)\n"),
    ],
)
def test_tables_with_and_without_a_header(tmp_path, head, name, row, header):
    path = table(tmp_path / name, as_digitised(head), row, header)
    assert errors_m(with_positions(CAP, path), head).max() < 1e-4


def test_a_german_spreadsheet(tmp_path, head):
    path = table(tmp_path / "kopf.csv", as_digitised(head), "{};{:.2f};{:.2f};{:.2f}", "")
    text = "Messung 3\n\nName;X;Y;Z\n" + path.read_text("utf-8").replace(".", ",").upper()
    path.write_text(text, encoding="utf-16")
    assert errors_m(with_positions(CAP, path), head).max() < 1e-4


def test_an_elc_file(tmp_path, head):
    points = as_digitised(head)
    header = f"UnitPosition mm\nNumberPositions= {len(points)}\nPositions\n"
    path = table(tmp_path / "head.elc", points, "{1} {2} {3}", header)
    path.write_text(path.read_text("utf-8") + "Labels\n" + "\n".join(points) + "\n", "utf-8")
    assert errors_m(with_positions(CAP, path), head).max() < 1e-4


def test_a_captrak_file(tmp_path, head):
    points = {name.replace("Nz", "Nasion"): at for name, at in as_digitised(head).items()}
    row = "<CapTrakElectrode><Name>{}</Name><X>{}</X><Y>{}</Y><Z>{}</Z></CapTrakElectrode>"
    path = table(tmp_path / "head.bvct", points, row, "<CapTrak><CapTrakElectrodeList>")
    path.write_text(path.read_text("utf-8") + "</CapTrakElectrodeList></CapTrak>", "utf-8")
    assert errors_m(with_positions(CAP, path), head).max() < 1e-4


def test_a_fif_file(tmp_path, head):
    electrodes = {site: head[site] for site in SITES}
    montage = mne.channels.make_dig_montage(
        electrodes, head["Nz"], head["LPA"], head["RPA"], coord_frame="head"
    )
    montage.save(tmp_path / "head-dig.fif", verbose="error")
    assert errors_m(with_positions(CAP, tmp_path / "head-dig.fif"), head).max() < 1e-4


def test_electrodes_may_go_by_their_pins(tmp_path, head):
    by_pin = dict(zip([*PINS, "Nz", "LPA", "RPA"], as_digitised(head).values(), strict=True))
    assert errors_m(with_positions(CAP, table(tmp_path / "pins.csv", by_pin)), head).max() < 1e-4


def test_positions_place_channels_whose_names_say_nothing(tmp_path, head):
    names = [f"E{number}" for number in range(101, 133)]
    cap = replace(CAP, channels=tuple(Channel(name, "eeg", "V") for name in names))
    points = dict(zip([*names, "Nz", "LPA", "RPA"], as_digitised(head).values(), strict=True))
    info = with_positions(cap, table(tmp_path / "head.csv", points))
    assert find_electrode(info, "C3") == names[SITES.index("C3")]
    with pytest.raises(ConfigError, match="front from back"):
        with_positions(cap, table(tmp_path / "bare.csv", without(points, "Nz")))


def test_without_landmarks_the_cap_gives_the_frame(tmp_path, head):
    path = table(tmp_path / "head.csv", without(as_digitised(head), "Nz", "LPA", "RPA"))
    assert errors_m(with_positions(CAP, path), head).max() < 0.03


def mirrored(points):
    return {name: at * (-1, 1, 1) for name, at in points.items()}


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (mirrored, "left and right are swapped"),
        (lambda p: without(mirrored(p), "Nz"), "misplaced"),
        (lambda p: {**p, "LPA": p["RPA"], "RPA": p["LPA"]}, "left and right are swapped"),
        (lambda p: {**p, "C3": p["C4"], "C4": p["C3"]}, r"puts C[34] 1\d cm from its place"),
        (lambda p: {**p, "LPA": p["RPA"]}, "lie in a line"),
        (lambda p: {**p, "": p["C3"]}, "row 37 has no electrode name"),
        (lambda p: without(p, "C3"), "no position for C3"),
        (lambda p: {**p, "c3": p["C3"]}, "row 37: c3 is listed twice"),
        (lambda p: {**p, "C3": p["C3"] * (1, np.nan, 1)}, "row 9: C3 needs x, y and z"),
        (lambda p: {name: at / 25.4 for name, at in p.items()}, "not the size of a head"),
    ],
)
def test_positions_that_would_mislead_are_refused(tmp_path, head, spoil, message):
    with pytest.raises(ConfigError, match=message):
        with_positions(CAP, table(tmp_path / "head.csv", spoil(as_digitised(head))))


@pytest.mark.parametrize("name", ["head.csv", "head.elc", "head.bvct", "head-dig.fif"])
def test_a_missing_or_damaged_file_is_named(tmp_path, name):
    with pytest.raises(ConfigError, match=name):
        with_positions(CAP, tmp_path / name)
    (tmp_path / name).write_text("not positions", encoding="utf-8")
    with pytest.raises(ConfigError, match=name):
        with_positions(CAP, tmp_path / name)


def test_the_rig_file_finds_positions_beside_itself(tmp_path, head):
    table(tmp_path / "electrodes.csv", as_digitised(head))
    text = rig_text().replace('# positions = "electrodes.elc"', 'positions = "electrodes.csv"')
    info = parse_rig(text, tmp_path / "rig.toml").configure("eeg", CAP)
    assert errors_m(info, head).max() < 1e-4
