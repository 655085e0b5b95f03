"""cortirig study"""

from pathlib import Path
from typing import Annotated

import typer

from analysis.methods import method_names
from cortirig.cli.asking import DelayOption, RateOption, SampleWidthOption, UnitOption
from cortirig.cli.common import JsonOption, SetOption, print_json, progress_bars, say, warn
from cortirig.cli.visit import ReasonOption

_IMPORTED = "For vendors' files, BIDS and imported recordings"


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The study's folder.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder for the results. Default: DIR/results."),
    ] = None,
    method: Annotated[
        str | None,
        typer.Option(
            metavar="M",
            autocompletion=method_names,
            help=f"Run only this method: {', '.join(method_names())}, or your own .py file. "
            "Default: each protocol's own.",
        ),
    ] = None,
    assignments: SetOption = None,
    reason: ReasonOption = "",
    visit: Annotated[
        int | None, typer.Option(metavar="N", help="Compare the groups at this visit.")
    ] = None,
    unblind: Annotated[
        bool, typer.Option("--unblind", help="Show the allocations that the plan hides.")
    ] = False,
    split_half: Annotated[
        bool,
        typer.Option(
            "--split-half", help="Estimate reliability against the number of trials. It is slow."
        ),
    ] = False,
    pair: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="A B", help="Coherence between these two muscles or channels."),
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Processes to use. Default: one per core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Also analyse the sessions that have not changed.")
    ] = False,
    as_json: JsonOption = False,
    emg: Annotated[
        list[str] | None,
        typer.Option(
            metavar="CH[,CH]",
            help="A muscle's channel, or its bipolar pair.",
            rich_help_panel=_IMPORTED,
        ),
    ] = None,
    event: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Cut epochs around this event.", rich_help_panel=_IMPORTED
        ),
    ] = None,
    files: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATTERN",
            help="Use only files whose path contains this text, such as task-hold. Repeatable.",
            rich_help_panel=_IMPORTED,
        ),
    ] = None,
    kind: Annotated[
        list[str] | None,
        typer.Option(
            metavar="CH=KIND",
            help="Set a channel's kind, as in Fp1=emg.",
            rich_help_panel=_IMPORTED,
        ),
    ] = None,
    rate: RateOption = None,
    unit: UnitOption = None,
    sample_width: SampleWidthOption = None,
    delay: DelayOption = None,
) -> None:
    """Analyse every session of a study, and answer its questions."""
    from analysis.study import analyze_study
    from rig.settings import parse_assignments

    if assignments and not reason:
        reason = _ask_why(folder, parse_assignments(assignments))
    given = {"rate": rate, "unit": unit, "kind": kind, "sample_width": sample_width}
    file_options = {name: value for name, value in given.items() if value is not None}
    with progress_bars() as progress:
        results = analyze_study(
            folder,
            out,
            method,
            emg=emg,
            event=event,
            settings=parse_assignments(assignments),
            reason=reason,
            delay=delay,
            files=files or (),
            file_options=file_options,
            pair=pair,
            unblind=unblind,
            split_half=split_half,
            visit=visit,
            jobs=jobs,
            scheduler=scheduler,
            overwrite=overwrite,
            progress=progress,
        )
    for text in results["warnings"]:
        warn(text)
    for name, analysis in results["analyses"].items():
        for text in analysis["warnings"]:
            warn(f"{name}: {text}")
    for problem in results["problems"]:
        by = f" by {problem['method']}" if problem["method"] else ""
        warn(f"{problem['file']} was not analysed{by}. {problem['reason']}")
    if departures := results["departures"]:
        warn(f"Departures from the plan, which the report lists: {len(departures)}.")
    if as_json:
        print_json(results)
        return
    say(
        f"Analysed {results['analysed']}, unchanged {results['unchanged']}, "
        f"left out {len(results['problems'])}."
    )
    for question in results["questions"]:
        say(f"Question {question['number']}. {question['text']}")
        for each in question["excluded"]:
            say(f"  {each['participant']} is left out: {each['reason']}.")
        for each in question["incomplete"]:
            say(
                f"  {each['participant']} lacks {question['within']} {each['level']}, and stays in."
            )
    for name, analysis in results["analyses"].items():
        for finding in analysis["findings"]:
            if finding["applies"] or not results["questions"]:
                is_preset = finding["applies"] and not results["questions"]
                say(f"{name}{'' if is_preset else ', exploratory'}: {finding['text']}")
    for row in results["reliability"]:
        if row["is_main"]:
            say(f"{row['analysis']}: {row['text']}")
    written = out or folder / "results"
    say(f"Table: {written / 'measures.csv'}\nReport: {written / 'report.html'}")


def _ask_why(folder: Path, given: dict[str, str]) -> str:
    from analysis.planned import departures_of
    from cortirig.cli.keyboard import has_keyboard
    from rig.study.plan import load_plan

    if has_keyboard() and (plan := load_plan(folder)) and (found := departures_of(plan, given)):
        return typer.prompt(f"This departs from the plan: {' '.join(found)} Why?", err=True)
    return ""
