"""Write tables that a spreadsheet opens without running anything."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from rig.errors import CortirigError
from rig.system.files import remove_quietly, replace_durably
from rig.tables.cells import FORMULA_STARTS

if TYPE_CHECKING:
    import pandas as pd


def as_text(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if isinstance(cell, str) and cell.lstrip("'").lstrip(" ").startswith(FORMULA_STARTS):
        return "'" + cell
    return cell


def write_table(frame: pd.DataFrame, path: str | Path) -> None:
    """Write a frame, without its index, as UTF-8 CSV or (for a .tsv name) TSV.

    Text that looks like a formula gets a leading apostrophe, which `read_table` removes.

    Args:
        frame: The table.
        path: The file to write.
    """
    path = Path(path)
    safe = frame.rename(columns=as_text)
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind not in "biufcmM":
            safe.isetitem(position, safe.iloc[:, position].astype(object).map(as_text).to_numpy())
    is_tsv = path.suffix.lower() == ".tsv"
    text = safe.to_csv(sep="\t" if is_tsv else ",", index=False, lineterminator="\n")
    # Excel reads a CSV file as UTF-8 only if it starts with the mark.
    replace_file(path, text.encode("utf-8" if is_tsv or text.isascii() else "utf-8-sig"))


def replace_file(path: Path, data: bytes) -> None:
    """Write a file so that a failure leaves the earlier one whole."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(data)
            replace_durably(partial, path)
        finally:
            remove_quietly(partial)
    except OSError as error:
        raise CortirigError(
            f"{path} cannot be written ({error.strerror}). Close it if it is open in a "
            "spreadsheet, and check the folder's permissions and free space."
        ) from error
