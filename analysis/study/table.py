"""The study's long table, with one row for each session and measure: measures.csv."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from analysis.declaration import Quantity
from analysis.study.design import Entry, Key, Sample
from analysis.study.people import People, setting_cell

HEMISPHERES = ("contralateral", "ipsilateral")

# The released columns keep their places.
COLUMNS = (
    *("participant", "group", "visit", "side", "lesion_side", "dominance", "fugl_meyer"),
    *("protocol", "method", "measure", "region", "muscle", "lesion_relation", "value", "epochs"),
    *("included", "compared", "file", "step", "condition", "arm", "listed_group", "site", "unit"),
    *("ci_low", "ci_high", "p_value", "why_missing", "left_out", "basis"),
)


def identity(entry: Entry) -> dict[str, Any]:
    """The columns that say whose session it is."""
    session = entry.session
    return {
        "participant": session.participant,
        "group": entry.group,
        "visit": session.visit,
        "side": session.side,
        "lesion_side": session.lesion_side,
        "dominance": session.dominance,
        "fugl_meyer": session.fugl_meyer,
        "protocol": session.protocol,
        "method": entry.method,
        "file": session.name,
        "step": session.step or None,
        "arm": session.arm,
        "listed_group": session.group,
    }


def measure_rows(
    sample: Sample, quantities: Mapping[str, Quantity], compared: Mapping[Key, Collection[Entry]]
) -> pd.DataFrame:
    """A sample's rows: `COLUMNS`, and each row's `entry`, `key` and `quantity`."""
    paretic = {e.session.participant for e in sample.counted if e.session.arm == "paretic"}
    rows = []
    for entry in sample.entries:
        session, relations = entry.session, ["ipsilesional", "contralesional"]
        relations = relations[::-1] if entry.on_lesion_side else relations
        by_region = dict(zip(HEMISPHERES, relations, strict=True)) if session.arm else {}
        is_second_arm = entry.on_lesion_side and session.participant in paretic
        for key, measure in entry.measures.items():
            quantity = quantities.get(measure.name) or Quantity(
                measure.name, measure.label or measure.name, measure.unit
            )
            if measure.unit and not quantity.unit:  # a maximum is in N or in Nm
                quantity = replace(quantity, unit=measure.unit)
            own = {
                "lesion_relation": by_region.get(key.region),
                "included": "no" if entry.left_out else "yes",
                "compared": "yes" if entry in compared.get(key, ()) and not is_second_arm else "no",
                "left_out": entry.left_out,
            }
            objects = {"entry": entry, "key": key, "quantity": quantity}
            rows.append(identity(entry) | measure.to_row() | own | objects)
    table = pd.DataFrame(rows, columns=[*COLUMNS, "entry", "key", "quantity"])
    return table.astype({"value": float, "epochs": "Int64"})


def with_columns(
    table: pd.DataFrame, people: People, names: Sequence[str], by_visit: str | None = None
) -> pd.DataFrame:
    """With these columns of the participants table, or settings of the protocol.

    The column `by_visit` must have been typed for the very visit.
    """
    sessions = [entry.session for entry in table["entry"]]
    places = [session.place for session in sessions]
    added = {}
    for name in names:
        cells = people.values(name, places, fill=name != by_visit)
        if not people.is_column(name):
            cells = [
                setting_cell(session.settings[name]) if name in session.settings else cell
                for session, cell in zip(sessions, cells, strict=True)
            ]
        added[name] = pd.Series(cells, table.index, dtype=object).infer_objects()
    return table.assign(**added)


def score_rows(
    people: People, score: str, names: Sequence[str], by_visit: str | None
) -> pd.DataFrame:
    """The participants table in the form of `measure_rows`, with one column as the measure."""
    places = [(row.id, row.visit) for row in people.rows]
    table = pd.DataFrame({"participant": [row.id for row in people.rows]}, dtype=object)
    for name in ("visit", "side"):
        table[name] = people.typed(name)
    for name in dict.fromkeys(["group", "lesion_side", *names]):
        if name not in table:
            cells = people.values(name, places, fill=name != by_visit)
            table[name] = pd.Series(cells, dtype=object).infer_objects()
    title = "Fugl-Meyer score" if score == "fugl_meyer" else score.replace("_", " ")
    return table.assign(
        value=people.typed(score).astype(float),
        why_missing=f"{people.table_name} gives no {score}",
        left_out=None,
        entry=None,
        quantity=[Quantity(score, title, is_behaviour=True)] * len(table),
    )


def rows_of(table: pd.DataFrame, entries: Collection[Entry], keys: Collection[Key]) -> pd.DataFrame:
    chosen = set(entries)
    pairs = zip(table["entry"], table["key"], strict=True)
    return table[[entry in chosen and key in keys for entry, key in pairs]]
