from pathlib import Path
from typing import Annotated

import typer

from analysis.methods import method_names
from cortirig.cli.asking import (
    DelayOption,
    RateOption,
    SampleWidthOption,
    UnitOption,
    asking_for_file_options,
)
from cortirig.cli.common import (
    EmgOption,
    EventOption,
    JsonOption,
    OverwriteOption,
    PairOption,
    SetOption,
    SideOption,
    print_json,
    progress_bars,
    say,
    spare_the_collector,
    warn,
)


def command(
    file: Annotated[Path, typer.Argument(help="A recording, or a vendor's file.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    method: Annotated[
        str | None,
        typer.Option(
            metavar="M",
            autocompletion=method_names,
            help=f"{', '.join(method_names())}, or your own .py file. Default: the protocol's "
            "methods (coherence if it has none), and the general methods.",
        ),
    ] = None,
    emg: EmgOption = None,
    side: SideOption = None,
    event: EventOption = None,
    pair: PairOption = None,
    condition: Annotated[
        str | None, typer.Option(metavar="NAME", help="Use only the trials of this condition.")
    ] = None,
    assignments: SetOption = None,
    no_report: Annotated[
        bool,
        typer.Option("--no-report", help="Write numbers and tables, but no figures or report."),
    ] = False,
    jobs: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="How many cores to use. Default: all.")
    ] = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
    rate: RateOption = None,
    unit: UnitOption = None,
    sample_width: SampleWidthOption = None,
    delay: DelayOption = None,
) -> None:
    """Analyse a recording into results.json, tables, figures and report.html."""
    spare_the_collector()
    from analysis import analyze
    from analysis.report.plain import InWords
    from rig.settings import parse_assignments

    given = {"rate": rate, "unit": unit, "sample_width": sample_width}

    def run(file_options: dict) -> dict:
        with progress_bars() as progress:
            return analyze(
                file,
                out,
                method,
                emg=emg,
                side=side,
                event=event,
                pair=pair,
                delay=delay,
                settings=parse_assignments(assignments),
                file_options=file_options,
                condition=condition,
                report=not no_report,
                jobs=jobs,
                overwrite=overwrite,
                progress=progress,
            )

    results = asking_for_file_options(run, given)
    from analysis.report.output import split_content  # not before: see `in_parallel` in analyze

    words = InWords.read(results)
    for text in words.warnings:
        warn(text)
    if as_json:
        print_json(results)
        return
    say(f"{results['method']}: {results['verdict']}")
    for text in words.not_measured:
        say(f"  {text}")
    for one in (split_content(results)[1] or {}).get("conditions", ()):
        cautions = "".join(f" Caution: {text}" for text in one["cautions"])
        say(f"  {one['condition']}: {one['why_missing'] or one['verdict']}{cautions}")
    for name, verdict in results["further"].items():
        say(f"{name}: {verdict}")
    say(f"Results: {out / 'results.json'}" if no_report else f"Report: {out / 'report.html'}")
