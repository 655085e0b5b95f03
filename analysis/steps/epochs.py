"""Epochs: what is cut from the signals, the rules that reject it, and the form for a notebook."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from analysis.report import style
from analysis.request import AnalysisError, RejectedKind, Request
from analysis.settings import ScreeningSettings
from analysis.steps.channels import EegChannels, Source
from analysis.steps.intervals import Interval
from analysis.steps.reading import Epoch
from rig.dsp.artefacts import outlying
from rig.dsp.spectra import segment_spectra

if TYPE_CHECKING:
    import mne
    from matplotlib.figure import Figure

EVOKED_TEXT = "The mean response to the event was subtracted from both signals."
EMG_EVOKED_TEXT = "The mean response to the event was subtracted from the EMG."
_SAME_POSITION_S = 0.004


@dataclass(frozen=True)
class Window:
    """One epoch within the padded piece that was processed whole. Arrays are (rows, time)."""

    eeg: NDArray
    emg: NDArray
    span: slice
    """The epoch's own samples in `eeg` and `emg`."""
    piece: Epoch
    """As it was read, before any step."""

    @property
    def data(self) -> NDArray:
        """The epoch itself: the EEG's rows, then the EMG's."""
        return np.vstack([self.eeg[:, self.span], self.emg[:, self.span]])


@dataclass(frozen=True)
class Cut:
    """What is kept of one epoch."""

    label: str
    interval: Interval
    start_s: float
    data: Any
    ranges_v: NDArray[np.float64]
    """The peak-to-peak amplitude of each row that is judged."""


@dataclass(frozen=True, repr=False, eq=False)
class Epochs:
    """Clean epochs of equal length.

    Attributes:
        data: (epochs, channels, samples) in volts. The electrodes come first, then the muscles.
        names: The names of the channels.
        rate: The sampling rate in Hz.
        positions: The electrode positions, (electrodes, 3) in metres on the template head.
        metadata: A row for each epoch: its label, its `start_s` in the recording, and the columns
            of its trial, with `condition` as the measures name it.
        drop_log: The channels, trials and epochs that were left out, each with its reason.
        warnings: The warnings from reading and cleaning.
        text: What was done to the signals, for a Methods paragraph.
        first_s: The time of each epoch's first sample, from its event if it has one.
    """

    data: NDArray[np.float64]
    names: list[str]
    rate: float
    positions: NDArray[np.float64]
    metadata: pd.DataFrame
    drop_log: pd.DataFrame
    warnings: list[str]
    text: str
    first_s: float = 0.0

    @classmethod
    def of(
        cls,
        request: Request,
        cuts: Sequence[Cut],
        eeg: EegChannels | None,
        sources: Sequence[Source],
        rate: float,
        text: str,
    ) -> Epochs:
        request.require(len(cuts), 1)
        if len({cut.data.shape for cut in cuts}) > 1:
            cause = "The trials differ in length, so they cannot each be one epoch."
            raise AnalysisError(cause, remedy="Give length_s, or an event.")
        rows = []
        for cut in cuts:
            trial = dict(cut.interval.trial)
            own = {"trial": trial.pop("label", cut.interval.label)}
            own["condition"] = trial.pop("condition_label", "")
            rows.append({"epoch": cut.label, "start_s": cut.start_s, **own, **trial} | own)
        electrodes, positions = (eeg.names, eeg.positions) if eeg else ([], np.empty((0, 3)))
        if (count := len(cuts[0].data) - len(sources)) != len(electrodes):
            electrodes = [f"combination {number}" for number in range(1, count + 1)]
            positions = np.full((count, 3), np.nan)
        interval, is_single = cuts[0].interval, all(c.label == c.interval.label for c in cuts)
        return cls(
            data=np.array([cut.data for cut in cuts]),
            names=[*electrodes, *(source.name for source in sources)],
            rate=rate,
            positions=positions,
            metadata=pd.DataFrame(rows),
            drop_log=pd.DataFrame(
                map(asdict, request.rejections), columns=["kind", "name", "reason"]
            ),
            warnings=list(request.warnings),
            text=text,
            first_s=round(interval.start_s - (interval.anchor_s or interval.start_s), 6)
            * is_single,
        )

    @property
    def times_s(self) -> NDArray[np.float64]:
        """The time of each sample within an epoch, (samples,)."""
        return self.first_s + np.arange(self.data.shape[-1]) / self.rate

    def spectra(self, taper: str = "hann") -> tuple[NDArray[np.float64], NDArray[np.complex128]]:
        """Compute the Fourier spectrum of each epoch.

        Args:
            taper: The window's name, as for `scipy.signal.get_window`.

        Returns:
            The frequencies in Hz, and complex spectra of shape (epochs, channels, frequencies).
            Their squared magnitude is in V²/Hz.
        """
        return segment_spectra(self.data, self.rate, taper)

    def to_mne(self) -> mne.EpochsArray:
        """Return MNE epochs with electrode positions, `metadata` and an event per condition."""
        import mne

        count = len(self.positions)
        kinds = ["eeg"] * count + ["emg"] * (len(self.names) - count)
        info = mne.create_info(self.names, self.rate, kinds)
        if count and np.isfinite(self.positions).all():
            places = dict(zip(self.names, self.positions, strict=False))
            info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
        codes, conditions = pd.factorize(self.metadata["condition"].replace("", "epoch"))
        samples = np.rint((self.metadata["start_s"] - self.first_s) * self.rate).astype(int)
        return mne.EpochsArray(
            self.data.copy(),
            info,
            events=np.column_stack([samples, np.zeros_like(codes), codes + 1]),
            tmin=self.first_s,
            event_id={name: code for code, name in enumerate(conditions, start=1)},
            metadata=self.metadata.copy(),
            verbose="error",
        )

    def to_data_frame(self) -> pd.DataFrame:
        """A row for each sample of each epoch, and a column in volts for each channel."""
        count, _, samples = self.data.shape
        labels = self.metadata[["epoch", "condition"]].iloc[np.repeat(range(count), samples)]
        labels = labels.reset_index(drop=True).assign(time_s=np.tile(self.times_s, count))
        values = pd.DataFrame(np.hstack(list(self.data)).T, columns=self.names)
        return pd.concat([labels, values], axis=1)

    def plot(self, epoch: int = 0) -> Figure:
        """Plot one epoch's traces beside the mean power spectra of all epochs.

        Args:
            epoch: The epoch's index, counted from 0.
        """
        return style.make_figure(lambda: self._draw(epoch))

    def __len__(self) -> int:
        return len(self.data)

    def __repr__(self) -> str:
        counts = Counter(name for name in self.metadata["condition"] if name)
        each = ", ".join(f"{name}: {count}" for name, count in counts.items())
        return (
            f"<Epochs: {len(self)} of {self.data.shape[-1] / self.rate:.4g} s"
            f"{f' ({each})' if len(counts) > 1 else ''}, {len(self.names)} channels at "
            f"{self.rate:.5g} Hz, {len(self.drop_log)} rejections>"
        )

    def _repr_html_(self) -> str:
        lost = self.drop_log.groupby(["kind", "reason"]).size().reset_index(name="count")
        lines = (repr(self)[1:-1], self.text, *(f"Warning: {text}" for text in self.warnings))
        table = lost.to_html(index=False) if len(lost) else ""
        return "".join(f"<p>{escape(line)}</p>" for line in lines) + table

    def _draw(self, epoch: int) -> Figure:
        height_in = max(3.2, min(0.16 * len(self.names), 12))
        figure, [[traces, powers]] = style.new_figure(1, 2, height_in, width_ratios=[3, 2])
        hz, spectra = self.spectra()
        shown, count = (hz > 0) & (hz <= 100), len(self.positions)
        power_uv2 = 1e12 * np.mean(np.abs(spectra[..., shown]) ** 2, axis=0)
        centred = self.data[epoch] - self.data[epoch].mean(axis=1, keepdims=True)
        for colour, rows in zip(
            style.COLOURS, np.split(np.arange(len(self.names)), [count]), strict=False
        ):
            if len(rows):
                scale = 6 * np.median(centred[rows].std(axis=1)) or 1.0
                traces.plot(self.times_s, centred[rows].T / scale - rows, color=colour, lw=0.5)
                powers.semilogy(hz[shown], power_uv2[rows].T, color=colour, lw=0.7, alpha=0.7)
        traces.set_yticks(-np.arange(len(self.names)), self.names, fontsize=7)
        traces.set(
            xlabel="Time (s)", title=self.metadata["epoch"].iloc[epoch], xmargin=0, ymargin=0.01
        )
        powers.set(xlabel="Frequency (Hz)", ylabel="Power (µV²/Hz)", xmargin=0)
        powers.set_title("EEG (blue) and EMG (orange), all epochs")
        return figure


def trigger_positions(request: Request, cuts: Sequence[Cut]) -> list[int]:
    """For `without_evoked`: equal for the epochs that lie equally long after their triggers."""
    if request.settings.as_published or any(cut.interval.anchor_s is None for cut in cuts):
        return list(range(len(cuts)))
    starts = [cut.start_s - (cut.interval.anchor_s or 0.0) for cut in cuts]
    # Starts are whole samples, so those of one position differ by up to a sample.
    ordered = np.sort(starts)
    firsts = ordered[np.diff(ordered, prepend=-np.inf) > _SAME_POSITION_S]
    return np.searchsorted(firsts, starts, side="right").tolist()


def artefacts(settings: ScreeningSettings, ranges_v: ArrayLike) -> list[str | None]:
    """For each row of (epochs, channels), why the settings reject it, or None."""
    return outlying(ranges_v, settings.reject_factor, settings.reject_uv)


def keep_epochs(
    request: Request,
    labels: Sequence[str],
    reasons: Sequence[str | None],
    kind: RejectedKind = "epoch",
) -> list[int]:
    """Reject the epochs with a reason and those beyond `max_epochs`. Returns the rows kept."""
    most = getattr(request.settings, "max_epochs", None)
    kept: list[int] = []
    for index, (label, reason) in enumerate(zip(labels, reasons, strict=True)):
        if reason or len(kept) == most:
            request.reject(kind, label, reason or f"beyond max_epochs = {most}")
        else:
            kept.append(index)
    return kept


def artefacts_text(settings: ScreeningSettings) -> str:
    """The rule of `artefacts` as a sentence for a Methods paragraph; empty if there is none."""
    limits = [f"{settings.reject_factor:g} times the median"] if settings.reject_factor else []
    limits += [f"{settings.reject_uv:g} µV"] if settings.reject_uv else []
    return f"Epochs whose EEG range exceeded {' or '.join(limits)} were rejected." if limits else ""
