"""Choose the methods, run them and write what they find."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from analysis.methods import Method, further_methods, load_method, share_settings, usual_methods
from analysis.report.drawer import Drawer
from rig.errors import ConfigError, CortirigError
from rig.system.cores import available_cores
from rig.system.progress import Progress, no_progress

if TYPE_CHECKING:
    from analysis.analysed import AnalysisResult
    from analysis.analyzer import Analyzer
    from rig.recording.latency import TypedDelays
    from rig.recording.reader import Recording


class PartlyAnalysedError(CortirigError):
    """Some of several methods failed. The message goes on to name the reports of the others."""

    failures: Sequence[str] = ()


def analyze(
    file: str | Path,
    out: str | Path,
    method: str | Path | None = None,
    *,
    emg: str | Sequence[str] | None = None,
    side: str | None = None,
    event: str | None = None,
    pair: Sequence[str] | None = None,
    delay: TypedDelays = None,
    settings: Mapping[str, Any] | None = None,
    file_options: Mapping[str, Any] | None = None,
    condition: str | None = None,
    report: bool = True,
    jobs: int | None = None,
    overwrite: bool = False,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Analyse a recording or a vendor's file, and write the results and the report.

    Args:
        file: A recording, or a vendor's file.
        out: The folder for the results.
        method: A method's name, or your own .py file. By default, all methods of the recording's
            protocol run. The first writes into `out`, and each further one into a subfolder with
            its name, which is listed under `further`. A file without a protocol gets `coherence`.
            General methods such as `coupling` run too, and their failure is only a warning.
        emg: A muscle's name, a channel or a bipolar pair "CH1,CH2". A list gives several muscles.
        side: The tested arm, "left" or "right", if the file does not state it.
        event: Cut epochs around the events with this name or code, instead of using the trials.
        pair: The two channels for `coherence`.
        delay: Known latencies in ms, as {"EMG1": 48} or "EMG1=48". They replace the stored ones.
        settings: Settings by name, as for `--set`. With several methods, each takes the keys that
            it has. Other settings come from the plan of the file's study.
        file_options: What a vendor's file does not state about itself, as for `import_files`.
        condition: Use only the trials of this condition.
        report: If false, only numbers and tables are written, and nothing is drawn.
        jobs: How many cores to use. By default, all.
        overwrite: Whether to replace existing output.
        progress: Called as `progress(stage, fraction)` while the work runs.

    Returns:
        The contents of results.json.
    """
    # The second process pays only while this one has its own libraries still to load.
    in_parallel = report and (jobs or available_cores()) > 1 and "scipy.signal" not in sys.modules
    with Drawer(in_parallel) as drawer:
        from analysis.analyzer import Analyzer
        from analysis.report.output import refuse_earlier_results

        out, settings = Path(out), settings or {}
        asked = [] if method is None else [load_method(method)]
        for each in asked:
            each.parse(share_settings(asked, settings)[each.name])
        refuse_earlier_results(out, overwrite)
        with Analyzer(
            file,
            emg=emg,
            side=side,
            event=event,
            pair=pair,
            delay=delay,
            condition=condition,
            file_options=file_options,
            jobs=jobs,
            progress=progress,
        ) as analyzer:
            needed, optional = asked or usual_methods(analyzer.recording, pair), list[Method]()
            if not (asked or pair):
                needed, optional = _with_further(analyzer, needed, settings)
            batch = _Batch(out, needed[0].name, overwrite, drawer if report else None)
            batch.compute(analyzer, needed, optional, settings)
            meta = analyzer.recording.meta
            if meta.protocol and not (asked or pair or meta.analyses):
                batch.replace_failed_main(is_expected=not analyzer.conditions)
        return batch.write(progress)


@dataclass
class _Batch:
    """The methods of one command. The main one writes into `out`, the others into subfolders."""

    out: Path
    main: str
    overwrite: bool
    drawer: Drawer | None
    results: dict[str, AnalysisResult] = field(default_factory=dict)
    figures: dict[str, list[Callable[[], bytes]]] = field(default_factory=dict)
    failures: dict[str, CortirigError] = field(default_factory=dict)
    is_main_further: bool = False
    """It then keeps its subfolder too, where scripts look for it."""

    def folder(self, name: str) -> Path:
        return self.out if name == self.main else self.out / name

    def compute(
        self,
        analyzer: Analyzer,
        needed: list[Method],
        optional: list[Method],
        settings: Mapping[str, Any],
    ) -> None:
        from analysis.report.output import plots_of, refuse_earlier_results, remove_results

        shares = share_settings([*needed, *optional], settings)
        for each in needed:
            analyzer.settings_of(each, shares[each.name])
            refuse_earlier_results(self.folder(each.name), self.overwrite)
        for each in (*needed, *optional):
            name, folder = each.name, self.folder(each.name)
            try:
                refuse_earlier_results(folder, self.overwrite)
                result = self.results[name] = analyzer.compute(each, **shares[name])
            except Exception as error:
                if each in optional:
                    if self.main in self.results:
                        self.results[self.main].warnings.append(
                            f"{name} was not run as well. {error}"
                        )
                    if self.results and self.overwrite and folder.is_dir():
                        remove_results(folder)
                elif isinstance(error, CortirigError):
                    self.failures[name] = error
                else:
                    raise
            else:
                if self.drawer:
                    self.figures[name] = [self.drawer.begin(one.draw) for one in plots_of(result)]

    def replace_failed_main(self, is_expected: bool) -> None:
        """Rest, or a task without EEG, has no coherence. The first further method then leads."""
        if self.results and list(self.failures) == [self.main]:
            failed, self.main = self.main, next(iter(self.results))
            error, self.is_main_further = self.failures.pop(failed), True
            if not is_expected:
                self.results[self.main].warnings.append(f"There is no {failed}. {error}")

    def write(self, progress: Progress) -> dict[str, Any]:
        """Returns the main method's results.json, or raises what went wrong."""
        from analysis.report.output import write_result

        further = {name: one.verdict for name, one in self.results.items() if name != self.main}
        written = {
            name: write_result(
                result,
                self.folder(name),
                further if name == self.main else {},
                progress,
                report=self.drawer is not None,
                begun=self.figures.get(name),
            )
            for name, result in self.results.items()
        }
        if self.is_main_further:
            result, begun = self.results[self.main], self.figures.get(self.main)
            write_result(result, self.out / self.main, {}, report=bool(self.drawer), begun=begun)
        if len(self.failures) == 1 and not written:
            raise self.failures[self.main]
        if self.failures:
            page = "report.html" if self.drawer else "results.json"
            reasons = [f"{name}: {error}" for name, error in self.failures.items()]
            done = [f"{name} worked: see {self.folder(name) / page}." for name in written]
            partly = PartlyAnalysedError("\n".join([*reasons, *done]))
            partly.failures = reasons
            raise partly
        return written[self.main]


def run_method(
    recording: Recording,
    method: str | Path | Method,
    *,
    emg: str | Sequence[str] | None = None,
    side: str | None = None,
    event: str | None = None,
    pair: Sequence[str] | None = None,
    delay: TypedDelays = None,
    settings: Mapping[str, Any] | None = None,
    progress: Progress = no_progress,
) -> AnalysisResult:
    """Run one method on an open recording, on one core, without writing any files.

    This is the same as `Analyzer(recording, ...).compute(method, **settings)`.

    Args:
        recording: An open recording.
        method: A method's name, or your own .py file.
        emg: A muscle's name, a channel or a bipolar pair "CH1,CH2". A list gives several muscles.
        side: The tested arm, "left" or "right", if the file does not state it.
        event: Cut epochs around the events with this name or code, instead of using the trials.
        pair: The two channels for `coherence`.
        delay: Known latencies in ms, as {"EMG1": 48} or "EMG1=48". They replace the stored ones.
        settings: Settings by name, as for `--set`.
        progress: Called as `progress(stage, fraction)` while the work runs.
    """
    from analysis.analyzer import Analyzer

    analyzer = Analyzer(
        recording,
        emg=emg,
        side=side,
        event=event,
        pair=pair,
        delay=delay,
        jobs=1,
        progress=progress,
    )
    return analyzer.compute(method, **(settings or {}))


def _with_further(
    analyzer: Analyzer, usual: list[Method], settings: Mapping[str, Any]
) -> tuple[list[Method], list[Method]]:
    """The methods that must work, and those whose failure is only a warning.

    A further method must work once a setting is meant for it alone.
    """
    needed, optional = list(usual), []
    further = [
        one
        for one in further_methods(analyzer.recording, analyzer.emg)
        if all(one.name != other.name for other in usual)
    ]
    for one in further:
        try:
            share_settings([*usual, *(other for other in further if other is not one)], settings)
        except ConfigError:
            needed.append(one)
        else:
            optional.append(one)
    return needed, optional
