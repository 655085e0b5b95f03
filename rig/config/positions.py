"""Digitised electrode positions: from a digitiser's file to the channels, in the head frame."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from rig.body.electrodes import (
    HEAD_CENTRE_M,
    HEAD_RADIUS_M,
    electrode_positions,
    standard_name,
    template_positions,
)
from rig.errors import ConfigError, CortirigError
from rig.streams import StreamInfo
from rig.tables import column_key
from rig.tables.cells import read_sheets
from rig.tables.numbers import decimal_mark, is_missing, is_number, parse_number
from rig.words import listed

_Points = dict[str, np.ndarray]

_VENDORS = {".elc": "custom_montage", ".bvct": "dig_captrak", ".fif": "dig_fif"}
_LANDMARKS = {
    "nasion": ("nasion", "nas", "nz", "fidnz"),
    "lpa": ("lpa", "left", "fidt9"),
    "rpa": ("rpa", "right", "fidt10"),
}
_NAME_COLUMNS = ("name", "label", "labels", "electrode", "channel", "site")
_NOT_ELECTRODES = ("headshape", "centroid")
_FEWEST = 8
_HEAD_SPAN_M = (0.1, 0.3)
# A real cap lies within about 3 cm of the template; C3 and C4 are 14 cm apart.
_FURTHEST_M = 0.06


def read_points(path: Path) -> _Points:
    try:
        return _read_vendor(path) if path.suffix.lower() in _VENDORS else _read_rows(path)
    except CortirigError as error:
        raise ConfigError(str(error)) from None


def with_positions(info: StreamInfo, path: Path) -> StreamInfo:
    """The layout with each EEG channel where the file puts it.

    The file may be in m, cm or mm and in any frame: its nasion and ears give the head frame, or
    else the best fit to the cap. Positions that contradict the cap are refused.
    """
    points = read_points(path)
    usual = electrode_positions(info)
    found = _match(info, points)
    if missing := [name for name in usual if name not in found]:
        raise ConfigError(
            f"{path} has no position for {listed(missing, 8)}. Check that it is this cap's file; "
            "add them, or give those channels a kind other than eeg."
        )
    if len(found) < _FEWEST:
        raise ConfigError(
            f"{path} names {len(found)} of the EEG channels, and at least {_FEWEST} are needed. "
            "Give its electrodes the channels' names."
        )
    placed = _in_head_frame(found, points, usual, path)
    _check_against_cap(placed, usual, path)
    channels = (
        replace(channel, position=tuple(placed[channel.name].tolist()))
        if channel.name in placed
        else channel
        for channel in info.channels
    )
    return replace(info, channels=tuple(channels))


def _key(name: str) -> str:
    bare = name.strip().lower()
    return next(
        (landmark for landmark, names in _LANDMARKS.items() if bare in names),
        (standard_name(name) or bare).lower(),
    )


def _read_vendor(path: Path) -> _Points:
    import defusedxml.ElementTree  # noqa: F401 (MNE's CapTrak reader uses it without importing it)
    import mne

    if not path.is_file():
        raise ConfigError(f"There is no file of positions {path}. Check its name and folder.")
    read = getattr(mne.channels, f"read_{_VENDORS[path.suffix.lower()]}")
    options = {"head_size": None} if path.suffix.lower() == ".elc" else {}
    try:
        with warnings.catch_warnings(), mne.use_log_level("warning"):
            warnings.simplefilter("ignore")
            warnings.filterwarnings("error", "Duplicate channel")
            stored = read(path, **options).get_positions()
    except Exception as error:  # MNE's readers raise whatever a damaged file leads them to.
        raise ConfigError(
            f"{path} cannot be read as electrode positions ({error}). Export it again, or as a "
            "table of name, x, y and z."
        ) from None
    points = {**stored["ch_pos"], **{n: stored[n] for n in _LANDMARKS if stored[n] is not None}}
    return {_key(name): at for name, at in points.items() if np.isfinite(at).all()}


def _read_rows(path: Path) -> _Points:
    """Columns that a header names; without one, a name first and x, y and z last."""
    sheet = read_sheets(path)[0]
    rows, columns = sheet.rows, None
    for index, row in enumerate(rows):
        keys = [column_key(cell) for cell in row.cells]
        axes = [key.split("_")[0] for key in keys]
        if {"x", "y", "z"} <= set(axes):
            naming = next((keys.index(key) for key in _NAME_COLUMNS if key in keys), 0)
            columns = [naming, *map(axes.index, "xyz")]
            rows = [later for later in rows[index + 1 :] if later.filled != row.filled]
            break
    entries = []
    for row in rows:
        if columns:
            cells = [(row.cells[c : c + 1] or [""])[0] for c in columns]
        else:
            cells = [row.filled[0], *row.filled[1:][-3:]]
        if any(map(is_number, cells[1:])) and cells[0].lower() not in _NOT_ELECTRODES:
            entries.append((f"{path}, row {row.number}", cells))
    mark = decimal_mark((cell for _, cells in entries for cell in cells[1:]), sheet.separator)
    points: _Points = {}
    for where, (name, *cells) in entries:
        if not name or (is_number(name) and not name.isdigit()):
            raise ConfigError(f"{where} has no electrode name. Put it in the first column.")
        if len(cells) < 3 or any(map(is_missing, cells)):
            raise ConfigError(f"{where}: {name} needs x, y and z. Complete or remove the row.")
        if _key(name) in points:
            raise ConfigError(f"{where}: {name} is listed twice. Keep one of its rows.")
        points[_key(name)] = np.array([parse_number(cell, mark, where) for cell in cells])
    return points


def _match(info: StreamInfo, points: _Points) -> _Points:
    """By the channels' names or by the device's labels, never a mix: C3 is a site and a pin."""
    eeg = [channel for channel in info.channels if channel.kind == "eeg"]
    namings = ([c.name for c in eeg], [c.label or c.name for c in eeg])
    matches = [
        {c.name: points[key] for c, key in zip(eeg, map(_key, names), strict=True) if key in points}
        for names in namings
    ]
    return max(matches, key=len)


def _in_head_frame(found: _Points, points: _Points, usual: _Points, path: Path) -> _Points:
    at = np.array(list(found.values()), dtype=float)
    distances = np.linalg.norm(at[:, None] - at, axis=2)
    span = float(np.median(distances.max(axis=1)))
    to_m = next((f for f in (1, 1e-2, 1e-3) if _HEAD_SPAN_M[0] < span * f < _HEAD_SPAN_M[1]), None)
    if to_m is None:
        raise ConfigError(
            f"{path}: the electrodes span {span:.3g}, which is not the size of a head in m, cm "
            "or mm. Export measured positions in one of these units."
        )
    at *= to_m
    if _LANDMARKS.keys() <= points.keys():
        from mne.transforms import apply_trans, get_ras_to_neuromag_trans

        nasion, left, right = (points[name] * to_m for name in _LANDMARKS)
        if np.linalg.norm(np.cross(right - left, nasion - left)) < 0.003:
            raise ConfigError(
                f"{path}: the nasion and the ears lie in a line. Digitise them again."
            )
        at = apply_trans(get_ras_to_neuromag_trans(nasion, left, right), at)
    elif len(usual) >= _FEWEST:
        from scipy.spatial.transform import Rotation

        known = np.array([name in usual for name in found])
        goal = np.array([usual[name] for name in found if name in usual])
        at -= at[known].mean(axis=0)
        at = Rotation.align_vectors(goal - goal.mean(axis=0), at[known])[0].apply(at)
        at += goal.mean(axis=0)
    else:
        raise ConfigError(
            f"{path} does not tell front from back, and the channel names do not show it either. "
            "Add rows for the landmarks nasion, lpa and rpa."
        )
    return dict(zip(found, at, strict=True))


def _check_against_cap(placed: _Points, usual: _Points, path: Path) -> None:
    if np.mean([at[2] for at in placed.values()]) < 0:
        raise ConfigError(
            f"{path} puts the cap below the ears, so left and right are swapped. Check lpa and "
            "rpa, and that no axis is reversed."
        )
    on_sphere = template_positions(placed)
    off_m = {}
    for name, at in usual.items():
        ray = at - HEAD_CENTRE_M
        expected = ray * HEAD_RADIUS_M / np.linalg.norm(ray) + HEAD_CENTRE_M
        off_m[name] = float(np.linalg.norm(on_sphere[name] - expected))
    if misplaced := sorted((n for n in off_m if off_m[n] > _FURTHEST_M), key=lambda n: -off_m[n]):
        raise ConfigError(
            f"{path} puts {misplaced[0]} {100 * off_m[misplaced[0]]:.0f} cm from its place "
            f"on the cap ({len(misplaced)} of {len(usual)} electrodes are misplaced). "
            "Check that it is this cap's file, that no labels are swapped and that no "
            "axis is reversed."
        )
