"""cortirig verify"""

from pathlib import Path
from typing import Annotated, Any

import typer

from cortirig.cli.asking import RateOption, SampleWidthOption, UnitOption, asking_for_file_options
from cortirig.cli.common import JsonOption, OverwriteOption, print_json, progress_bars, say, warn
from rig.errors import ConfigError, CortirigError


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE.h5", help="The Cortirig recording.")],
    vendor_file: Annotated[
        Path, typer.Argument(help="The file that the vendor's program saved at the same time.")
    ],
    fill: Annotated[
        bool,
        typer.Option("--fill", help="Write a copy with its gaps filled from the vendor's file."),
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="NEW.h5", help="The file for the filled copy.")
    ] = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
    rate: RateOption = None,
    unit: UnitOption = None,
    sample_width: SampleWidthOption = None,
) -> None:
    """Compare a recording with the vendor's file. Exit status 1 means that they disagree."""
    from rig.verify import Verified, verify
    from rig.verify.findings import HEADINGS

    if fill != (out is not None):
        raise ConfigError(
            "--fill and --out must be given together.", remedy="Give --fill --out NEW.h5."
        )

    def run(options: dict[str, Any]) -> Verified:
        with progress_bars() as progress:
            return verify(
                file,
                vendor_file,
                fill_to=out,
                file_options=options,
                overwrite=overwrite,
                progress=progress,
            )

    result = asking_for_file_options(
        run, {"rate": rate, "unit": unit, "sample_width": sample_width}
    )
    for text in result.warnings:
        warn(text)
    if as_json:
        written = {"page": result.page_path, "summary": result.summary_path}
        print_json(
            result.summary
            | {name: path and str(path) for name, path in written.items()}
            | {"filled": [each.model_dump() for each in result.filled], "warnings": result.warnings}
        )
    else:
        for finding in result.summary["findings"]:
            say(f"{HEADINGS[finding['status']]:<11}{finding['text']}")
        say(f"\n{result.summary['verdict']}")
        if result.page_path:
            say(f"Overlays: {result.page_path}\nSummary without signals: {result.summary_path}")
        if result.filled:
            samples = sum(each.samples for each in result.filled)
            say(f"Wrote {out}, with {samples} samples filled in. Use it in place of {file.name}.")
    if result.not_filled:
        raise CortirigError(result.not_filled)
    if not result.summary["agrees"]:
        raise typer.Exit(1)
