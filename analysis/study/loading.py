"""A study's results, loaded for a notebook."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rig.errors import CortirigError

if TYPE_CHECKING:
    import pandas as pd

_WHOSE = ("participant", "group", "visit", "step", "side", "arm", "method", "file")
_LABELS = (
    "participant",
    "group",
    "listed_group",
    "muscle",
    "step",
    "condition",
    "protocol",
    "file",
)
_REMEDY = "Run cortirig study on the study's folder."


@dataclass(frozen=True)
class Study:
    """What `load_study` returns.

    Attributes:
        measures: measures.csv, with one row for each session and measure.
        curves: one row for each point of each session's spectra, time courses and scalp maps.
        questions: one row for each declared question.
        results: the whole of results.json.
    """

    folder: Path
    results: dict[str, Any] = field(repr=False)

    @cached_property
    def measures(self) -> pd.DataFrame:
        import pandas as pd

        types = dict.fromkeys(_LABELS, str)
        file = self.folder / "measures.csv"
        return pd.read_csv(
            file, encoding="utf-8-sig", dtype=types, keep_default_na=False, na_values=""
        )

    @cached_property
    def questions(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self.results.get("questions", []))

    @cached_property
    def curves(self) -> pd.DataFrame:
        """Each axis is a column. Maps are as recorded, and have each electrode's position."""
        import pandas as pd

        from analysis.analysed import load_result

        tables = []
        for session in (*self.results["sessions"], *self.results.get("further_sessions", ())):
            whose = {name: session.get(name) for name in _WHOSE}
            whose["included"] = "no" if session["left_out"] else "yes"
            for curve in load_result(self.folder / session["folder"]).curves:
                table = curve.to_series().rename("value").reset_index()
                if curve.positions is not None and len(curve.axes) == 1:
                    table[["x_m", "y_m", "z_m"]] = curve.positions
                own = {k: getattr(curve, k) for k in ("region", "muscle", "condition", "unit")}
                tables.append(
                    pd.DataFrame(whose | {"curve": curve.name} | own | dict(table.items()))
                )
        return (
            pd.concat(tables, ignore_index=True)
            if tables
            else pd.DataFrame(columns=[*_WHOSE, "curve", "value"])
        )


def load_study(folder: str | Path) -> Study:
    """Load what `cortirig study` wrote. It analyses nothing.

    Args:
        folder: the study's folder, or that of its results.
    """
    from analysis.study.output import STUDY_FORMAT, STUDY_VERSION

    for home in (Path(folder), Path(folder, "results")):
        if not (file := home / "results.json").is_file():
            continue
        try:
            content = json.loads(file.read_bytes())
        except ValueError as error:
            raise CortirigError(f"{file} is damaged ({error}).", remedy=_REMEDY) from None
        if isinstance(content, dict) and content.get("format") == STUDY_FORMAT:
            if content["format_version"] > STUDY_VERSION:
                raise CortirigError(f"A later Cortirig wrote {file}.", remedy="Upgrade Cortirig.")
            return Study(home, content)
    raise CortirigError(f"{folder} holds no results of a study.", remedy=_REMEDY)
