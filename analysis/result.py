"""What a method hands back: everything that results.json, the tables and the report need."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from analysis.declaration import Quantity
    from analysis.measures import Curve, Measure
    from analysis.request import Caution, Rejection, Wording
    from analysis.sensitivity import Detectable
    from rig.recording.marks_file import EyeMark

Answer = Literal["found", "cautioned", "not-found", "unanswered", "untested", "measured"]


@dataclass(frozen=True)
class Plot:
    name: str
    """The stem of its SVG file."""
    caption: str
    draw: Callable[[], Figure]
    """Called only when a report is written, inside the house style (`analysis.report.style`)."""


@dataclass(frozen=True)
class ConditionResult:
    """What one of several conditions gave, beside its measures."""

    condition: str
    epochs_used: int = 0
    verdict: str = ""
    significant: bool | None = None
    cautions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """Those that the pooled result does not have."""
    why_missing: str | None = None


@dataclass
class MethodResult:
    title: str
    """The report's heading."""
    verdict: str
    """One plain sentence."""
    significant: bool | None
    """Whether the calibrated test passed; None if it could not be made."""
    epochs_used: int
    values: dict[str, Any]
    """The method's own keys of results.json. NumPy values are fine. Use None for what the data do
    not support, and give the reason with `Request.null`."""
    methods: str
    """A Methods paragraph, from the settings and counts really used."""
    summary: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Small tables shown in the report under the verdict, by heading."""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Tidy tables, written to tables/NAME.csv."""
    plots: list[Plot] = field(default_factory=list)

    # Filled in by the Analyzer.
    method: str = ""
    settings: dict[str, Any] = field(default_factory=dict)
    source: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    cautions: list[Caution] = field(default_factory=list)
    marks: list[EyeMark] = field(default_factory=list)
    wordings: dict[str, Wording] = field(default_factory=dict)

    answer: Answer | None = None
    """Set by a method whose own question is not the one that `significant` answers."""
    finding: str = ""
    """The verdict as the method gave it, before the cautions were added."""

    measured: list[Measure] = field(default_factory=list)
    """The numbers that reports, the visit page and studies use. See `analysis.declaration`."""
    curves: list[Curve] = field(default_factory=list)
    """The spectra, time courses and scalp maps that a study can average."""

    detectable: Detectable | None = None
    """How large an effect the test could have found. It is told if none was."""

    # Filled in by the Analyzer, like `method` and the fields after it.
    about: str = ""
    quantities: dict[str, Quantity] = field(default_factory=dict)
    pooled_conditions: list[str] = field(default_factory=list)
    """The conditions that `values` and the verdict pool. Empty if there is only one."""
    conditions: list[ConditionResult] = field(default_factory=list)
    provenance: dict[str, Any] = field(default_factory=dict)


Result = MethodResult  # its released name
