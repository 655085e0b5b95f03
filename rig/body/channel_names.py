"""What a channel's name suggests that it measures. `channel_kinds` weighs this against the rest."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from rig.streams import ChannelKind


class NameHint(NamedTuple):
    kind: ChannelKind
    is_certain: bool
    """False for an abbreviation or a word that could also mean something else."""


_MUSCLE_STEMS = (
    # Hand, arm and shoulder.
    "bi[cz]ep|tri[cz]ep|bicipit|tricipit|delt(?!a)|brachi|flexor|extensor|abductor|adductor"
    "|pronator|supinator|opponens|inteross|lumbrical|thenar|pollicis|digiti|digitorum|indicis"
    "|carpi|palmaris|ancon[ae]|spinatus|latissimus|serratus|teres(?!t)|subscap|rhomboid|levator"
    "|trapez|pector|pec ?(maj|min)|lat ?dors|flechisseur|extenseur"
    # Head, trunk and leg.
    "|masseter|temporalis|frontalis|orbicularis|zygomatic|corrugator|sternocleido|splenius"
    "|scalen[eu]|diaphragm|erector|multifid|longissimus|iliocost|obliqu[eu]|abdomin[ia]|psoas"
    "|glute|glut ?m|soleus|gastroc|tibial|vastus|rectus|femoris|semitend|semimemb|hamstring"
    "|quadricep|gracilis|sartorius|perone|fibularis|hallucis|tensor fasc"
    # The word for muscle.
    "|muscle|muskel|muscul|肌|筋|근$"
)
_LONG_ABBREVIATIONS = (
    "fdi|apb|apl|adm|fpb|fpl|epb|epl|ecr|ecrb|ecrl|ecu|fcr|fcu|fds|fdp|edc|edm|eip|brd|bic|tri"
    "|scm|sol|flex|ext"
)
_SHORT_ABBREVIATIONS = "bb|tb|ta|rf|bf|vm|vl"
# Matched in this order, so that "Biceps force" is a force and "EMG 1 ACC X" is no EMG.
_PATTERNS: tuple[tuple[ChannelKind, bool, str], ...] = (
    ("eog", True, r"eog|^[hv]eo[lrud]?$"),
    ("eog", False, r"^(hl|hr|vb)$"),
    ("misc", True, r"e[ck]g|status|trig(?!no)|(?<![a-z])(acc(?!ess)|gyro)|accel"),
    ("misc", False, r"resp|gsr|temp(?!oral)|plet|acc(?!ess)|^ttl|^sync"),
    ("emg", True, r"emg"),
    ("torque", True, r"torque|moment"),
    ("force", True, r"force|load"),
    ("angle", True, r"angle|gonio"),
    ("photodiode", True, r"photo"),
    ("emg", True, _MUSCLE_STEMS),
    (
        "emg",
        False,
        rf"(?<![a-z])(l|r|left|right)?({_LONG_ABBREVIATIONS})(l|r|left|right)?(?![a-z])",
    ),
    ("emg", False, rf"(?<![a-z])([lr]?({_SHORT_ABBREVIATIONS})|st)(?![a-z0-9])"),
    ("misc", False, r"^exg(?! channel)|^erg|^aux|^([fmt][xy]|mz) ?\d*$"),
)
_SITE = re.compile(
    r"(?:eeg[\s:_-]*)?(?:fp|af[pf]?|ff[ct]|fcc?|ftt?|ccp|cpp?|ttp|tpp?|ppo|poo?|oi|cb|[fctpoinma])"
    r"(?:\d{1,2}h?|z)\.*(?:[-_]ref)?"
)
_NEIGHBOURS = 2


def name_hint(name: str) -> NameHint | None:
    """The kind that a name suggests, other than an EEG electrode; None if it suggests none."""
    letters = unicodedata.normalize("NFD", name.casefold().replace("_", " "))
    plain = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", letters))
    for kind, is_certain, pattern in _PATTERNS:
        if re.search(pattern, plain):
            return NameHint(kind, is_certain)
    return None


def looks_like_site(name: str) -> bool:
    """Whether a name has the form of a 10-05 site. It needs no MNE, which is slow to import."""
    return bool(_SITE.fullmatch(name.lower()))


def is_sensor_axis(names: Sequence[str], index: int) -> bool:
    """Whether a name such as Fz or Cz is one axis of a sensor, as its neighbours show."""
    own = re.fullmatch(r"([a-z]+)([xyz])", names[index].strip(" .").lower())
    if own is None:
        return False
    other_axis = rf"{own[1]}[{'xyz'.replace(own[2], '')}]"
    if own[0] == "fz":  # a balance board has only Fz, Mx and My
        other_axis += "|[mt][xy]|mz"
    near = names[max(index - _NEIGHBOURS, 0) : index + _NEIGHBOURS + 1]
    return any(re.fullmatch(other_axis, name.strip(" .").lower()) for name in near)
