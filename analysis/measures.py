"""The numbers and curves that a method finds, in the one form that everything downstream reads."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rig.errors import CortirigError

if TYPE_CHECKING:
    import mne
    import pandas as pd

POOLED = "pooled"
"""The condition of a value that comes from several conditions together."""

COLUMNS = (
    "measure",
    "site",
    "region",
    "muscle",
    "condition",
    "value",
    "unit",
    "ci_low",
    "ci_high",
    "p_value",
    "epochs",
    "why_missing",
    "label",
    "significant",
    "test",
    "statistic",
    "threshold",
    "alpha",
    "basis",
)
_NUMERIC = ("value", "ci_low", "ci_high", "p_value", "statistic", "threshold", "alpha")


@dataclass(frozen=True)
class Test:
    """One test against chance. Its statistic, p value and threshold always belong together.

    Attributes:
        null: A description of the null distribution, such as "randomly paired epochs".
        p_value: The p value, corrected for everything that the method searched.
        statistic: The number that was tested. It need not be the measure's own value.
        threshold: What `statistic` must exceed to be significant at `alpha`.
        alpha: The significance level.
    """

    __test__ = False  # for pytest, in a module that imports this

    null: str
    p_value: float
    statistic: float | None = None
    threshold: float | None = None
    alpha: float = 0.05

    @property
    def significant(self) -> bool:
        """Whether the p value is at most `alpha`."""
        return bool(self.p_value <= self.alpha)


@dataclass(frozen=True)
class Measure:
    """One number, or the reason that it is missing.

    Within one result, `name`, `region`, `muscle` and `condition` identify it. A method gives the
    fields up to `why_missing`, and the Analyzer fills in what it leaves open.

    Attributes:
        name: The name, as declared in the method's `Quantity`.
        value: The value in `unit`. It is None or NaN if the data do not support one.
        site: The electrode, which may differ from one recording to the next.
        region: Contralateral, ipsilateral, or another part of the scalp.
        muscle: The muscle's name in the rig file, or as given to `--emg`.
        condition: Empty if the recording has only one; else its name, or `POOLED`.
        interval: The 95 % confidence interval.
        test: The test against chance, if there is one.
        epochs: The number of epochs that it is based on. By default, all that the method used.
        why_missing: A phrase that can follow "because".
        unit: The unit, from the `Quantity`.
        label: The name to show in reports, from the `Quantity`.
        basis: The settings that it depends on. Values with a different basis cannot be compared.
    """

    name: str
    value: float | None
    site: str = ""
    region: str = ""
    muscle: str = ""
    condition: str = ""
    interval: tuple[float, float] | None = None
    test: Test | None = None
    epochs: int | None = None
    why_missing: str = ""
    unit: str = ""
    label: str = ""
    basis: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", _number(self.value))
        low, high = (None, None) if self.interval is None else map(_number, self.interval)
        known = self.value is not None and low is not None and high is not None
        object.__setattr__(self, "interval", (low, high) if known else None)
        if self.value is not None:
            object.__setattr__(self, "why_missing", "")

    @property
    def is_whole(self) -> bool:
        """Whether it comes from the whole recording, and not from one of several conditions."""
        return self.condition in ("", POOLED)

    def to_row(self) -> dict[str, Any]:
        """Return the measure as a dictionary of plain values, as results.json stores it."""
        low, high = self.interval or (None, None)
        test = self.test
        return {
            "measure": self.name,
            "site": self.site,
            "region": self.region,
            "muscle": self.muscle,
            "condition": self.condition,
            "value": self.value,
            "unit": self.unit,
            "ci_low": low,
            "ci_high": high,
            "p_value": test and _number(test.p_value),
            "epochs": None if self.epochs is None else int(self.epochs),
            "why_missing": self.why_missing or None,
            "label": self.label,
            "significant": test and test.significant,
            "test": test and test.null,
            "statistic": test and _number(test.statistic),
            "threshold": test and _number(test.threshold),
            "alpha": test and test.alpha,
            "basis": self.basis,
        }

    @classmethod
    def from_row(cls, row: Mapping[Any, Any]) -> Measure:
        """Create a measure from a row of a table.

        Args:
            row: A row from `to_row`, from a result's `measures`, or from their CSV file.
        """

        def text(column: str) -> str:
            return value if isinstance(value := row.get(column), str) else ""

        numbers = {column: _number(row.get(column)) for column in (*_NUMERIC, "epochs")}
        test = None
        if (p_value := numbers["p_value"]) is not None:
            alpha = numbers["alpha"] or 0.05
            test = Test(text("test"), p_value, numbers["statistic"], numbers["threshold"], alpha)
        low, high, epochs = numbers["ci_low"], numbers["ci_high"], numbers["epochs"]
        texts = ("site", "region", "muscle", "condition", "why_missing", "unit", "label", "basis")
        return cls(
            row["measure"],
            numbers["value"],
            interval=None if low is None or high is None else (low, high),
            test=test,
            epochs=None if epochs is None else int(epochs),
            **{column: text(column) for column in texts},
        )


def measures_table(measures: Iterable[Measure]) -> pd.DataFrame:
    """One row for each measure, under `COLUMNS`."""
    import pandas as pd

    table = pd.DataFrame([measure.to_row() for measure in measures], columns=list(COLUMNS))
    return table.astype(dict.fromkeys(_NUMERIC, float))


@dataclass(frozen=True, eq=False)
class Curve:
    """Values along one or more axes: a spectrum, a time course, a time-frequency or scalp map.

    Attributes:
        name: The curve's name, such as `coherence`.
        values: An array with one dimension for each of `axes`, in their order. It is NaN where
            there is no value.
        axes: The coordinates by name, such as `frequency_hz`, `time_s` or `lag_ms`. The axis
            `channel` holds the names of electrodes.
        label: What the values are, for the axis of a figure.
        unit: The unit of the values.
        site: The electrode, as for a `Measure`.
        region: The part of the scalp, as for a `Measure`.
        muscle: The muscle's name.
        condition: The condition, as for a `Measure`.
        positions: The positions of the electrodes on the axis `channel`, (electrodes, 3) in metres
            on the template head, with x to the right. Negate x to flip a map by lesion side.
    """

    name: str
    values: NDArray[np.float64] = field(repr=False)
    axes: Mapping[str, Any] = field(repr=False)
    label: str = ""
    unit: str = ""
    site: str = ""
    region: str = ""
    muscle: str = ""
    condition: str = ""
    positions: NDArray[np.float64] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", np.asarray(self.values, dtype=float))
        object.__setattr__(self, "axes", {k: np.asarray(v) for k, v in self.axes.items()})
        if self.values.shape != (shape := tuple(len(axis) for axis in self.axes.values())):
            raise ValueError(
                f"The curve {self.name} has shape {self.values.shape}, but its axes have {shape}."
            )

    @classmethod
    def over_scalp(
        cls, name: str, values: ArrayLike, channels: Sequence[str], positions: NDArray, **rest: Any
    ) -> Curve:
        """Create a scalp map, with one value for each electrode.

        Args:
            name: The map's name.
            values: (electrodes,).
            channels: The names of the electrodes.
            positions: (electrodes, 3), in metres.
            **rest: Other fields of the `Curve`.
        """
        return cls(name, np.asarray(values), {"channel": channels}, positions=positions, **rest)

    @property
    def is_whole(self) -> bool:
        return self.condition in ("", POOLED)

    def mirrored(self) -> Curve:
        """Return the curve with left and right swapped. The channels keep their names."""
        if self.positions is None:
            return self
        return replace(self, positions=self.positions * [-1, 1, 1])

    def to_mne(self) -> mne.EvokedArray:
        """A scalp map as one sample of unscaled values, for MNE's plots and statistics."""
        import mne

        if self.positions is None or self.values.ndim != 1:
            raise CortirigError(
                f"The curve {self.name} is not a scalp map.", remedy="Use to_series."
            )
        names = self.axes["channel"].tolist()
        places = dict(zip(names, self.positions, strict=True))
        info = mne.create_info(names, 1.0, "eeg")
        info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
        return mne.EvokedArray(self.values[:, np.newaxis], info, comment=self.name, verbose="error")

    def to_series(self) -> pd.Series:
        """Return the values as a pandas Series that is indexed by the axes."""
        import pandas as pd

        index = pd.MultiIndex.from_product(list(self.axes.values()), names=list(self.axes))
        flat = index.get_level_values(0) if len(self.axes) == 1 else index
        return pd.Series(self.values.ravel(), flat, name=self.name)


def _number(value: Any) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
