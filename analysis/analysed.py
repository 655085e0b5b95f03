"""A finished result, as a notebook holds it or as it is loaded from its folder."""

from __future__ import annotations

import json
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from analysis.declaration import Declaration, Quantity
from analysis.declared import declared_measures
from analysis.measures import Measure, measures_table
from analysis.methods import installed_method
from analysis.report import output, stored_curves
from analysis.report.comparison import curve_plots
from analysis.report.page import Drawing, render_summary
from analysis.report.plain import InWords
from analysis.request import Caution, Rejection, Wording
from analysis.result import ConditionResult, MethodResult
from rig.errors import CortirigError, suggest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NULL_WARNING = re.compile(r"(.+?) (?:is|are) null because (.+)\.")


@dataclass(repr=False, eq=False)
class AnalysisResult(MethodResult):
    """The result of an analysis, as `Analyzer.compute` and `load_result` return it.

    Attributes:
        folder: The folder that it was loaded from, or None.
        figure_captions: The captions of the figures in `folder`.
        verdict: The finding in a sentence, with its cautions.
        significant: Whether the method's test passed. None if it could not be made.
        measures: A table with a row for each number.
        measured: The same numbers as `Measure` objects.
        curves: Spectra, time courses and scalp maps.
        values: The method's own keys of results.json.
        tables: Its further tables, by name.
        conditions: The verdict of each condition, if there are several.
    """

    folder: Path | None = None
    figure_captions: dict[str, str] = field(default_factory=dict)

    @property
    def measures(self) -> pd.DataFrame:
        """A table with one row for each number."""
        return measures_table(self.measured)

    @property
    def fingerprint(self) -> str | None:
        """The digest of its samples, marks, settings and code. None for an earlier release."""
        return self.provenance.get("fingerprint")

    @property
    def words(self) -> InWords:
        """The result as people are told it."""
        return InWords.of(self, self.figure_captions)

    def plot(self, name: str | None = None) -> Figure:
        """Draw one of the report's figures. A result that was loaded draws its curves.

        Args:
            name: The figure's name. By default, the first figure is drawn.

        Returns:
            A Matplotlib figure.
        """
        from analysis.report.style import make_figure

        plots = {one.name: one for one in (self.plots if self.folder else output.plots_of(self))}
        if not plots:
            raise CortirigError(f"{self.method} has no figure.", remedy="See its measures.")
        if name is not None and name not in plots:
            raise CortirigError(f"There is no figure {name}.", remedy=suggest(name, plots))
        return make_figure(plots[name or next(iter(plots))].draw)

    def save(self, folder: str | Path, *, overwrite: bool = False, report: bool = True) -> Path:
        """Write what `cortirig analyze` writes, and return the folder.

        Args:
            folder: The folder to write to.
            overwrite: Whether to replace results that are already in the folder.
            report: If false, nothing is drawn, and there is no report.html.
        """
        folder = Path(folder)
        output.refuse_earlier_results(folder, overwrite)
        if self.folder is None:
            output.write_result(self, folder, report=report)
        elif self.folder.resolve() != folder.resolve():
            output.remove_results(folder)
            files = _read_json(self.folder / "results.json").get("files", [])
            for name in (*files, "report.html", "results.json"):
                if (self.folder / name).is_file() and ".." not in Path(name).parts:
                    (folder / name).parent.mkdir(parents=True, exist_ok=True)
                    shutil.copyfile(self.folder / name, folder / name)
        return folder

    def first_drawing(self) -> Drawing | None:
        """The main figure as SVG: as it was saved, or else drawn now."""
        for file, caption in self.figure_captions.items() if self.folder else ():
            with suppress(OSError):
                return Drawing(file, caption, Path(self.folder or "", file).read_bytes())
        return next(iter(output.draw(output.plots_of(self)[:1])), None)

    def __repr__(self) -> str:
        counts = f"{self.epochs_used} epochs, {len(self.measured)} measures"
        warnings = f", {len(told)} warnings" if (told := self.words.warnings) else ""
        return f"<{self.method} of {self.source.get('file')}: {counts}{warnings}>\n{self.verdict}"

    def _repr_html_(self) -> str:
        return render_summary(self, self.first_drawing())


def load_result(folder: str | Path) -> AnalysisResult:
    """Load what `cortirig analyze` or `AnalysisResult.save` wrote, in this or an earlier release.

    Args:
        folder: the folder, or its results.json.
    """
    file = Path(folder) if Path(folder).is_file() else Path(folder, "results.json")
    content = _read_json(file)
    if not isinstance(content, dict) or content.get("format") != output.RESULTS_FORMAT:
        cause = f"{file} does not hold the results of one recording."
        raise CortirigError(cause, remedy="Give a folder that cortirig analyze wrote.")
    try:
        if content["format_version"] > output.RESULTS_VERSION:
            cause = f"{file} was written by a later Cortirig ({content['software_version']})."
            raise CortirigError(cause, remedy="Upgrade Cortirig.")
        return _from_content(content, file.parent)
    except (KeyError, TypeError, ValueError, AttributeError, OSError) as error:
        cause = f"The results in {file.parent} are damaged ({type(error).__name__}: {error})."
        raise CortirigError(cause, remedy="Analyse the recording again.") from error


def _read_json(file: Path) -> Any:
    try:
        return json.loads(file.read_bytes())
    except OSError as error:
        remedy = "Give a folder that cortirig analyze wrote."
        raise CortirigError(f"{file} cannot be read: {error.strerror}.", remedy=remedy) from error
    except ValueError as error:
        remedy = "Analyse the recording again."
        raise CortirigError(f"{file} is damaged ({error}).", remedy=remedy) from error


def _from_content(content: dict[str, Any], folder: Path) -> AnalysisResult:
    values, added = output.split_content(content)
    words, told = content.get("in_words", {}), content["warnings"]
    result = AnalysisResult(
        title=words.get("title", content["method"]),
        verdict=content["verdict"],
        significant=content["significant"],
        epochs_used=content["epochs_used"],
        values=values,
        methods=content.get("methods_text", ""),
        tables=_StoredTables(folder, content.get("files", [])),  # type: ignore[arg-type]
        method=content["method"],
        settings=content["settings"],
        source=content["source"],
        warnings=told,
        rejections=[Rejection(**one) for one in content.get("rejected", [])],
        cautions=[Caution(**one) for one in content.get("cautions", [])],
        answer=words.get("answer"),
        finding=words.get("finding", ""),
        folder=folder,
        figure_captions=words.get("figures", {}),
    )
    if added is None:
        _add_earlier_measures(result)
    else:
        result.measured = [Measure.from_row(row) for row in added["measures"]]
        result.quantities = {one["name"]: Quantity(**one) for one in added["quantities"]}
        result.conditions = [ConditionResult(**one) for one in added["conditions"]]
        result.curves = stored_curves.read(folder, added["curves"])
        result.pooled_conditions, result.provenance = (
            added["pooled_conditions"],
            added["provenance"],
        )
        result.about = added["about"]
    result.wordings = {
        text: Wording(*how) for text, how in (added or {}).get("wordings", {}).items()
    }
    result.plots = curve_plots(result.curves)
    return result


def _add_earlier_measures(result: AnalysisResult) -> None:
    """The first releases stored no measures, and the reasons for nulls only as warnings."""
    try:
        declaration = installed_method(result.method).declaration
    except CortirigError:
        declaration = Declaration(result.title)
    nulls = filter(None, map(_NULL_WARNING.fullmatch, result.warnings))
    absences = {key: null[2] for null in nulls for key in re.split(", | and ", null[1])}
    result.measured = declared_measures(declaration, result, absences)
    result.quantities = {one.name: one for one in declaration.quantities}
    result.about = declaration.about


class _StoredTables(Mapping[str, pd.DataFrame]):
    """Each is read when it is asked for."""

    def __init__(self, folder: Path, files: list[str]) -> None:
        self._files = {Path(name).stem: folder / name for name in files if name.endswith(".csv")}

    def __getitem__(self, name: str) -> pd.DataFrame:
        return pd.read_csv(self._files[name], encoding="utf-8-sig")

    def __iter__(self) -> Iterator[str]:
        return iter(self._files)

    def __len__(self) -> int:
        return len(self._files)
