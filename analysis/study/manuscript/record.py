"""The frozen record of a run: what went in and what came out. A later run never changes one."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from analysis.provenance import digest_of
from analysis.study.manuscript.methods import study_versions
from analysis.study.results import StudyResults
from rig.system.files import write_text_durably
from rig.tables import write_table

_FORMAT = {"format": "cortirig-study-record", "format_version": 1}
_NAME = re.compile(r"(\d+)-([0-9a-f]{12})")
_KEPT = ("questions", "reliability", "analyses", "problems", "departures", "methods_text")


def _plan_text(study: StudyResults) -> str | None:
    """The seed gives the allocation away, and results get passed around."""
    if study.choices.unblind or not any(step.allocate for step in study.plan.steps):
        return study.plan.text or None
    return re.sub(r"""(?im)^\W*seed["' ]*=.*""", "# The seed is hidden.", study.plan.text)


def freeze(
    study: StudyResults,
    content: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    folder: Path,
) -> str:
    """Write a record unless there is one of the very same run, and return its folder's name."""
    table = study.found.table
    record = _FORMAT | {
        "versions": study_versions(),
        "options": {**study.choices.options, "visit": study.choices.visit},
        "unblinded": study.choices.unblind,
        "plan": _plan_text(study),
        "participants_table": table
        and {table.name: hashlib.sha256(table.read_bytes()).hexdigest()},
        "inputs": [
            {"file": entry.session.name, "method": entry.method, "settings": entry.settings}
            | {key: value for key, value in entry.provenance.items() if key != "versions"}
            for section in study.sections
            for entry in section.sample.entries
        ],
        **{key: content[key] for key in _KEPT},
    }
    digest = digest_of([record, [own.to_csv() for own in tables.values()]])[:12]
    earlier = [found for path in folder.glob("records/*") if (found := _NAME.fullmatch(path.name))]
    number = max((int(found[1]) for found in earlier), default=0) + 1
    name = next((found[0] for found in earlier if found[2] == digest), f"{number:03d}-{digest}")
    home = folder / "records" / name
    if not (home / "record.json").exists():  # which is written last
        for file, own in tables.items():
            write_table(own, home / file)
        write_text_durably(home / "record.json", json.dumps(record, indent=1, default=str) + "\n")
    return f"records/{name}"
