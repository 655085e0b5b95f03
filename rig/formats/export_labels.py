"""What an export says about a recording: whose it is, and which of its settings may be shown."""

import re
from copy import copy
from dataclasses import replace
from typing import Any

from rig.recording.meta import Meta
from rig.recording.reader import Recording
from rig.study.blinding import blinded
from rig.study.catalogue import Catalogue
from rig.study.identity import identified
from rig.study.participants import Participant, find_participant
from rig.study.records import Record

_PATH = re.compile(r"[\\/]|\.[A-Za-z]\w{0,4}$")


def labelled(
    recording: Recording, study: Catalogue, record: Record | None, anonymize: bool, unblind: bool
) -> Recording:
    """A view of a recording with its corrected identity, and without what must stay hidden.

    `record` is None for a vendor's file.
    """
    view, meta = copy(recording), recording.meta
    if record:
        meta = identified(record.path, meta, study)
        if len(study.records) > 1 and record.at_home:
            meta = meta.model_copy(update={"visit": study.visit_of(record)})
    settings = meta.settings
    if not unblind:
        shown = blinded(meta).settings
        hidden = {key for key in settings if shown[key] != settings[key]} | {*meta.hidden_settings}
        settings = {key: value for key, value in settings.items() if key not in hidden}
        columns = [f"setting.{key}" for key in hidden]
        view.trials = recording.trials.drop(columns=columns, errors="ignore")
    if anonymize:
        settings = {key: value for key, value in settings.items() if not _names_a_file(value)}
    still_hidden = [] if unblind else meta.hidden_settings
    view.meta = meta.model_copy(update={"settings": settings, "hidden_settings": still_hidden})
    return view


def person_of(meta: Meta, study: Catalogue, unnamed: str, given: str | None) -> Participant:
    """The participants table's row for a recording's person and visit.

    Args:
        meta: The metadata from `labelled`.
        study: The study that the recording lies in.
        unnamed: The ID to use if nothing says whose the recording is.
        given: An ID to export in place of the real one.
    """
    listed = find_participant(study.participants, meta.participant or given or unnamed, meta.visit)
    person = listed or Participant(meta.participant or unnamed)
    if listed and listed.visit is None and listed.fugl_meyer is not None:
        own = [record for record in study.of(listed.id) if record.rehearsal == meta.emulated]
        # One score under several visits would pass for a patient who did not recover.
        if len({study.visit_of(record) for record in own}) > 1:
            person = replace(person, fugl_meyer=None)
    lesion_side = person.lesion_side or meta.lesion_side
    return replace(person, id=given or person.id, lesion_side=lesion_side)


def earlier_ids(meta: Meta) -> list[str]:
    """Every ID under which an earlier export may hold this session with other labels."""
    # Without a seed, only the samples tell two recordings apart, and those may be alike.
    if meta.recorded_as is None and meta.seed is None:
        return []
    ids = [(meta.recorded_as or meta).participant, *(one.participant for one in meta.corrections)]
    return list(dict.fromkeys(filter(None, [*ids, meta.participant])))


def _names_a_file(value: Any) -> bool:
    if isinstance(value, dict):
        return _names_a_file(list(value.values()))
    if isinstance(value, list):
        return any(map(_names_a_file, value))
    return isinstance(value, str) and bool(_PATH.search(value))
