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
    """What a method's `run` returns.

    A method gives the first six fields, and optionally `summary`, `tables`, `plots`, `answer`,
    `measured`, `curves` and `detectable`. The Analyzer fills in the others.

    Attributes:
        title: The report's heading.
        verdict: The finding, in one plain sentence.
        significant: Whether the calibrated test passed; None if it could not be made.
        epochs_used: The number of epochs that the result is based on.
        values: The method's own keys of results.json. NumPy values are fine. Use None for what the
            data do not support, and give the reason with `Request.null`.
        methods: A Methods paragraph, from the settings and counts really used.
        summary: Small tables shown in the report under the verdict, by heading.
        tables: Tidy tables, written to tables/NAME.csv.
        plots: The figures of the report.
        method: The method's name.
        settings: The settings that were used.
        source: Which recording was analysed.
        warnings: The warnings of the request.
        rejections: What was left out, and why.
        cautions: The reasons to doubt the verdict.
        marks: The marks from the viewer that were applied.
        wordings: The plain wording of each warning that has one.
        answer: Set by a method whose own question is not the one that `significant` answers.
        finding: The verdict as the method gave it, before the cautions were added.
        measured: The numbers that reports, the visit page and studies use. See
            `analysis.declaration`.
        curves: The spectra, time courses and scalp maps that a study can average.
        detectable: How large an effect the test could have found. It is reported if none was found.
        about: The method's description, from its declaration.
        quantities: The declared measures, by name.
        pooled_conditions: The conditions that `values` and the verdict pool. Empty if there is only
            one.
        conditions: The verdict of each condition, if there are several.
        provenance: The fingerprint of the samples, marks, settings and code.
    """

    title: str
    verdict: str
    significant: bool | None
    epochs_used: int
    values: dict[str, Any]
    methods: str
    summary: dict[str, pd.DataFrame] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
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
    finding: str = ""

    measured: list[Measure] = field(default_factory=list)
    curves: list[Curve] = field(default_factory=list)

    detectable: Detectable | None = None

    # Filled in by the Analyzer, like `method` and the fields after it.
    about: str = ""
    quantities: dict[str, Quantity] = field(default_factory=dict)
    pooled_conditions: list[str] = field(default_factory=list)
    conditions: list[ConditionResult] = field(default_factory=list)
    provenance: dict[str, Any] = field(default_factory=dict)


Result = MethodResult  # its released name
