from pathlib import Path
from typing import Annotated, Any

import typer

from cortirig.cli.asking import (
    DelayOption,
    RateOption,
    SampleWidthOption,
    UnitOption,
    asking_for_file_options,
)
from cortirig.cli.common import (
    OverwriteOption,
    SideOption,
    print_table,
    progress_bars,
    say,
    warn,
)
from rig.body.sides import Side
from rig.errors import ConfigError
from rig.words import count_of


def command(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="The files that were recorded in one session."),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE.h5", help="The recording to write.")],
    rate: RateOption = None,
    unit: UnitOption = None,
    kind: Annotated[
        list[str] | None,
        typer.Option(
            metavar="CH=KIND", help="Set the kind of a channel: Fp1=emg, or 'E*=eeg'. Repeatable."
        ),
    ] = None,
    shared_channel: Annotated[
        list[str] | None,
        typer.Option(
            metavar="CH[=CH]", help="Align two files by a signal that both recorded. Repeatable."
        ),
    ] = None,
    offset: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE=SECONDS",
            help="How long after the EEG file another file starts. Use it if they share no "
            "triggers or signal. Repeatable.",
        ),
    ] = None,
    sample_width: SampleWidthOption = None,
    trigger_mask: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="A bit mask of the wired trigger lines, such as 255 for eight lines."
        ),
    ] = None,
    partial: Annotated[
        bool, typer.Option("--partial", help="Import the readable part of a truncated file.")
    ] = False,
    participant: Annotated[
        str | None, typer.Option(metavar="ID", help="The participant's ID.")
    ] = None,
    visit: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="The visit's number.")
    ] = None,
    side: SideOption = None,
    lesion_side: Annotated[
        Side | None, typer.Option(case_sensitive=False, help="The lesioned hemisphere.")
    ] = None,
    mains: Annotated[
        int | None, typer.Option(metavar="HZ", help="The mains frequency in Hz: 50 or 60.")
    ] = None,
    overwrite: OverwriteOption = False,
    delay: DelayOption = None,
) -> None:
    """Convert vendors' files into one recording, aligned with each other.

    Reads BDF, EDF, GDF, BrainVision, CNT, Curry, EEGLAB, EGI, XDF, FIF, Spike2, C3D, AcqKnowledge,
    MATLAB files, tables, and the text exports of the usual EMG and force systems.
    """
    from rig.formats import import_files
    from rig.recording.meta import Meta

    if mains not in (None, 50, 60):
        raise ConfigError(f"--mains {mains} is not a mains frequency. Give 50 or 60.")
    meta = Meta(
        participant=participant,
        visit=visit,
        side=side,
        lesion_side=lesion_side,
        mains_hz=mains,
    )

    def convert(options: dict[str, Any]) -> Path:
        with progress_bars() as progress:
            return import_files(
                files,
                out,
                **options,
                kind=kind,
                trigger_mask=trigger_mask,
                shared_channels=shared_channel or (),
                offset=offset,
                partial=partial,
                meta=meta,
                delay=delay,
                overwrite=overwrite,
                progress=progress,
            )

    asking_for_file_options(convert, {"rate": rate, "unit": unit, "sample_width": sample_width})
    _summarise(out)


def _summarise(path: Path) -> None:
    from collections import Counter

    from rig.recording.reader import open_recording

    with open_recording(path) as recording:
        rows = []
        for name, stream in recording.streams.items():
            kinds = Counter(channel.kind for channel in stream.info.channels)
            timing, clock = stream.timing, "the file's own"
            if timing.method in ("ttl", "shared_channel"):
                clock = (
                    f"{timing.pulses_matched} triggers" if timing.pulses_matched else "a channel"
                )
                clock = f"aligned by {clock}, ± {1000 * (timing.uncertainty_s or 0):.2g} ms"
            elif timing.method == "nominal" and timing.uncertainty_s:
                clock = f"by --offset, ± {1000 * timing.uncertainty_s:.3g} ms"
            rows.append(
                [
                    name,
                    ", ".join(f"{count} {kind}" for kind, count in kinds.items()),
                    f"{stream.rate:g} Hz",
                    f"{stream.times[0]:.3f} to {stream.times[-1]:.3f} s",
                    clock,
                ]
            )
        print_table(["Stream", "Channels", "Rate", "Time", "Clock"], rows)
        for text in recording.meta.warnings:
            warn(text)
        count = len(recording.events)
        say(f"\nWrote {path}, with {count_of(count, 'event')}.")
