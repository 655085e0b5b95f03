"""Neurofeedback has no paper. Real feedback and sham are groups, once that may be known."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from analysis.study.design import Entry
from analysis.study.presets.base import Preset
from analysis.study.sessions import StudyContents


def _regroup(entries: Sequence[Entry], unblind: bool, found: StudyContents) -> None:
    if any("sham" in entry.session.hidden_settings for entry in entries) and not unblind:
        found.warnings.append(
            "The plan hides who had real feedback and who a sham, so they are pooled. Once the "
            "study is over, compare them with --unblind."
        )
        return
    grouped = any(entry.session.group for entry in entries)
    kinds = [(entry.session.group, bool(entry.session.settings.get("sham"))) for entry in entries]
    for entry, (group, sham) in zip(entries, kinds, strict=True):
        if (group or not grouped) and (group, not sham) in kinds:
            name = ", ".join(filter(None, (group, "sham" if sham else "real feedback")))
            entry.session = replace(entry.session, group=name)
            found.warnings = [text for text in found.warnings if text != found.no_groups]


PRESET = Preset(regroup=_regroup)
