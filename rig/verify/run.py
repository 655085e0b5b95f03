"""From two file names to a verdict, a page, a summary and perhaps a filled recording."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

from rig.errors import ConfigError, RecordingError
from rig.formats import open_any
from rig.formats.readers import is_ours
from rig.recording.meta import Filled
from rig.recording.reader import open_recording
from rig.system.files import refuse_overwrite, write_text_durably
from rig.system.progress import Progress, no_progress
from rig.verify import page
from rig.verify.compare import compare
from rig.verify.fill import fill


@dataclass
class Verified:
    """The result of `verify`.

    Attributes:
        summary: The content of the summary file.
        page_path: The HTML page, if it could be written.
        summary_path: The summary file, if it could be written.
        filled: The periods that were filled from the vendor's file.
        not_filled: Why no filled recording was written, though one was asked for.
        warnings: Problems that did not stop the comparison.
    """

    summary: dict[str, Any]
    page_path: Path | None = None
    summary_path: Path | None = None
    filled: list[Filled] = field(default_factory=list)
    not_filled: str = ""
    warnings: list[str] = field(default_factory=list)


def verify(
    file: str | Path,
    vendor_file: str | Path,
    *,
    fill_to: str | Path | None = None,
    file_options: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    progress: Progress = no_progress,
) -> Verified:
    """Compare a recording with the file that the vendor's program saved at the same time.

    A page and a summary are written beside the recording, which is not changed.

    Args:
        file: The Cortirig recording.
        vendor_file: The vendor's file.
        fill_to: A new .h5 file to write, with the recording's gaps filled from the vendor's file.
        file_options: What the vendor's file does not state about itself, as for `import_files`.
        overwrite: Whether to replace an earlier page, summary or filled recording.
        progress: Called as `progress(stage, fraction)` while the work runs.
    """
    file, vendor_file = Path(file), Path(vendor_file)
    if is_ours(vendor_file):
        raise ConfigError(
            f"{vendor_file} is a Cortirig recording, not a vendor's file.",
            remedy="Name our recording first, then the file that the vendor's program saved.",
        )
    if fill_to is not None:
        fill_to = Path(fill_to)
        is_original = fill_to.exists() and file.exists() and fill_to.samefile(file)
        if is_original or fill_to.suffix.lower() != ".h5":
            raise ConfigError(
                f"{fill_to} cannot be the name of the filled recording. The original is never "
                "changed.",
                remedy="Give --out a new name ending in .h5.",
            )
        refuse_overwrite(fill_to, overwrite)

    with (
        open_recording(file) as recording,
        open_any(vendor_file, **(file_options or {}), progress=progress) as vendor,
    ):
        verification = compare(recording, vendor, progress)
        result = Verified(page.summary(recording, vendor, verification))
        result.warnings += vendor.meta.warnings
        if recording.meta.sources:
            result.warnings.append(
                f"{file.name} was imported, so this comparison does not test a driver."
            )
        paths = _free_paths(file, overwrite)
        try:
            write_text_durably(paths[0], page.render(recording, vendor, verification))
            write_text_durably(paths[1], json.dumps(result.summary, indent=1) + "\n")
            result.page_path, result.summary_path = paths
        except OSError as error:
            result.warnings.append(
                f"The page and the summary could not be written beside {file} ({error.strerror})."
            )
        if fill_to is not None:
            try:
                result.filled = fill(recording, vendor, verification, fill_to, overwrite, progress)
            except RecordingError as error:
                result.not_filled = str(error)
    return result


def _free_paths(file: Path, overwrite: bool) -> tuple[Path, Path]:
    """A recording may be held against several files, and an earlier proof is worth keeping."""
    stems = (f"{file.stem}.verify{f'-{number}' if number > 1 else ''}" for number in count(1))
    pairs = ((file.with_name(f"{stem}.html"), file.with_name(f"{stem}.json")) for stem in stems)
    return next(pair for pair in pairs if overwrite or not any(path.exists() for path in pair))
