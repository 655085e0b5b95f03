"""Choose the methods, run them and write what they find."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from analysis.methods import Method, further_methods, load_method, share_settings, usual_methods
from rig.errors import ConfigError, CortirigError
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
    """Analyse a recording or vendor file into the folder `out`, and return its results.json.

    Args:
        method: a method's name, or a lab's .py file. By default all that suit the recording's
            protocol run: the first writes into `out`, and each further one into a subfolder of
            its name, listed under `further`. A file without a protocol gets `coherence`. General
            methods such as `coupling` run too, and their failure is only a warning.
        settings: as for `--set`. With several methods, each takes the keys that it has.
            What they leave open comes from the plan of the study that the file belongs to.
        report: if false, only numbers and tables are written, and nothing is drawn.

    The other arguments are those of `Analyzer`.
    """
    from analysis.analyzer import Analyzer
    from analysis.report.output import refuse_earlier_results, remove_results, write_result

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
        needed, optional = asked or usual_methods(analyzer.recording, pair), []
        if not (asked or pair):
            needed, optional = _with_further(analyzer, needed, settings)
        shares = share_settings([*needed, *optional], settings)
        folders = {name: out / name for name in shares} | {(main := needed[0].name): out}
        for each in needed:
            analyzer.settings_of(each, shares[each.name])
            refuse_earlier_results(folders[each.name], overwrite)

        results, failures = dict[str, "AnalysisResult"](), []
        for each in needed:
            try:
                results[each.name] = analyzer.compute(each, **shares[each.name])
            except CortirigError as error:
                failures.append((each.name, error))
        for each in optional:
            try:
                refuse_earlier_results(folders[each.name], overwrite)
                results[each.name] = analyzer.compute(each, **shares[each.name])
            except Exception as error:
                if main in results:
                    results[main].warnings.append(f"{each.name} was not run as well. {error}")
                if results and overwrite and folders[each.name].is_dir():
                    remove_results(folders[each.name])

    further = {name: result.verdict for name, result in results.items() if name != main}
    written = {
        name: write_result(
            result, folders[name], further if name == main else {}, progress, report=report
        )
        for name, result in results.items()
    }
    if len(failures) == 1 and not results:
        raise failures[0][1]
    if failures:
        page = "report.html" if report else "results.json"
        reasons = [f"{name}: {error}" for name, error in failures]
        done = [f"{name} worked: see {folders[name] / page}." for name in results]
        partly = PartlyAnalysedError("\n".join([*reasons, *done]))
        partly.failures = reasons
        raise partly
    return written[main]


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
    """`Analyzer(recording, ...).compute(method, **settings)`, on one core."""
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
