"""Tidy tables of an autoregressive coherence analysis; the group statistics start from these."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from analysis.ar_coherence.coherence import scaled_spectra
from analysis.ar_coherence.declaration import Settings
from analysis.ar_coherence.measure import ReachCoherence
from analysis.ar_coherence.prepare import TrialData
from analysis.measures import Curve
from analysis.request import Request
from analysis.steps import sides
from rig.dsp.spectra import in_band


def tidy_tables(
    request: Request[Settings], epochs: TrialData, found: ReachCoherence
) -> dict[str, pd.DataFrame]:
    names, bands_hz = epochs.channels.names, request.settings.bands_hz
    electrodes, regions = slice(len(names)), slice(len(names), None)
    by_region = {"region": [region.name for region in found.regions], "muscle": epochs.muscles}
    by_band = {"band": list(bands_hz)}
    frequencies = {"frequency_hz": found.frequencies_hz.tolist()}

    def band_columns(places: slice) -> dict[str, ArrayLike]:
        return {
            "coherence": found.bands[places],
            "chance_level": found.band_chance[places],
            "p_value": found.p_values[places],
            "eeg_power": found.eeg_power[places, np.newaxis],
        }

    above = found.maps > found.map_critical
    shares = [
        above[:, :, found.averaged][..., in_band(found.frequencies_hz, band)].mean(axis=(2, 3))
        for band in bands_hz.values()
    ]
    region_table = _long(
        by_region | by_band,
        **band_columns(regions),
        emg_power=found.emg_power,
        percent_above_critical=100 * np.stack(shares, axis=-1),
    )
    lesion = {region.name: region.lesion_relation for region in found.regions}
    region_table.insert(1, "lesion_relation", [lesion[name] for name in region_table["region"]])

    electrode_table = _long(
        {"channel": names, "muscle": epochs.muscles} | by_band, **band_columns(electrodes)
    )
    where = {
        name: sides.describe(request, epochs.channels.hemisphere(row))
        for row, name in enumerate(names)
    }
    electrode_table.insert(1, "location", [where[name] for name in electrode_table["channel"]])
    return {
        "regions": region_table,
        "electrodes": electrode_table,
        "spectra": _long(
            by_region | frequencies,
            coherence=found.spectra[regions],
            critical=found.spectrum_critical,
        ),
        "time_frequency": _long(
            by_region | {"time_s": found.times_s.tolist()} | frequencies,
            coherence=found.maps.round(6),
            critical=found.map_critical.round(6),
        ),
        "epochs": pd.DataFrame(
            [(one.label, one.start_s, one.stop_s) for one in epochs.intervals],
            columns=["epoch", "start_s", "stop_s"],
        ),
    }


def curves(settings: Settings, epochs: TrialData, found: ReachCoherence) -> Iterator[Curve]:
    eeg, by_frequency = epochs.channels, {"frequency_hz": found.frequencies_hz}
    pixels, first = {"time_s": found.times_s} | by_frequency, len(eeg.names)
    hz, eeg_power = scaled_spectra(epochs.eeg, epochs.rate, settings.range_hz)
    _, emg_power = scaled_spectra(epochs.emg, epochs.rate, settings.range_hz)
    power: dict[str, Any] = {"axes": {"frequency_hz": hz}, "label": "Scaled power", "unit": "1/Hz"}
    for row, region in enumerate(found.regions):
        yield Curve("eeg_power", eeg_power[region.rows].mean(axis=0), region=region.name, **power)
        for column, muscle in enumerate(epochs.muscles):
            curve = partial(Curve, label="Coherence", region=region.name, muscle=muscle)
            yield curve("spectrum", found.spectra[first + row, column], by_frequency)
            yield curve("time_frequency", found.maps[row, column], pixels)
            yield curve("time_frequency_critical", found.map_critical[row, column], pixels)
    for column, muscle in enumerate(epochs.muscles):
        yield Curve("emg_power", emg_power[column], muscle=muscle, **power)
        for index, band in enumerate(settings.bands_hz):
            scalp = found.bands[:first, column, index], eeg.names, eeg.positions
            label = f"Mean {band} coherence"
            yield Curve.over_scalp(f"scalp_{band}", *scalp, label=label, muscle=muscle)


def _long(axes: Mapping[str, Sequence[Any]], **columns: ArrayLike) -> pd.DataFrame:
    """One row for each cell of arrays that broadcast to these axes."""
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    shape = [len(labels) for labels in axes.values()]
    cells = {name: np.broadcast_to(values, shape).ravel() for name, values in columns.items()}
    return pd.DataFrame(cells, index).reset_index()
