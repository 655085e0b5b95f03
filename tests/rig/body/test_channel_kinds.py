import pytest

from rig.body.channel_kinds import ChannelFacts, decide_channels


def kinds(names, unit="uV", is_eeg_source=True, **facts):
    channels = [ChannelFacts(name=name, header_unit=unit, **facts) for name in names.split(",")]
    return [each.kind for each in decide_channels(channels, is_eeg_source=is_eeg_source)]


def test_muscles_are_known_by_their_names_and_abbreviations():
    names = (
        "Teres major,R_Supinator,Deltoïde,Bizeps,Opponens pollicis,PalmarisLongus,Subscapularis,"
        "Thenar,Rhomboids,Levator scapulae,Temporalis,肱二头肌,이두근,RFDI,RECR,lAPB,FDI_L,FCRr,"
        "EDC2,LeftFDS,ECRB,RTA,Trigno EMG 3"
    )
    assert set(kinds(names)) == {"emg"}


def test_names_that_only_resemble_a_muscle_are_not_emg():
    names = "REF,LED,RST,Delta,Trial,Text,Ext trig,Biceps ACC X,Admin,Solution,LPA,EDA,Interest"
    assert set(kinds(names)) == {"misc"}


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("Fx,Fy,Fz,Mx,My,Mz", "misc misc misc misc misc misc"),
        ("Fz,Mx,My", "misc misc misc"),
        ("Cx,Cy,Cz", "misc misc misc"),
        ("Fz,Cz,C3,C4,FX,FY,FZ", "eeg eeg eeg eeg misc misc misc"),
    ],
)
@pytest.mark.parametrize("claim", [{}, {"format_type": "eeg"}, {"header_type": "EEG"}])
def test_a_sensors_axis_is_no_electrode(names, expected, claim):
    assert kinds(names, **claim) == expected.split()


def test_a_lone_fz_in_volts_is_an_electrode_only_in_an_eeg_source():
    assert kinds("Fz,EMG", "V", is_eeg_source=False) == ["misc", "emg"]
    assert kinds("Fz,EMG", "uV", is_eeg_source=False) == ["eeg", "emg"]
    assert kinds("Fz,C3", "V", is_eeg_source=False) == ["eeg", "eeg"]
    assert kinds("FP1,FP2,F3", "V", is_eeg_source=False) == ["misc"] * 3
    assert kinds("Fz,EMG", "V") == ["eeg", "emg"]


@pytest.mark.parametrize(
    ("facts", "kind", "evidence"),
    [
        ({"name": "C3", "option_kind": "emg", "sidecar_type": "EEG"}, "emg", "option"),
        ({"name": "C3", "sidecar_type": "EMG", "header_type": "EOG"}, "emg", "sidecar"),
        ({"name": "C3", "sidecar_type": "EEG", "header_type": "EMG"}, "emg", "header"),
        ({"name": "C3", "sidecar_type": "MISC"}, "misc", "sidecar"),
        ({"name": "Pectoralis", "header_type": "ECG"}, "misc", "header"),
        ({"name": "Grip", "sidecar_type": "MISC", "header_unit": "N"}, "force", "unit"),
        ({"name": "X", "stream_type": "EMG", "header_unit": "g"}, "misc", "unit"),
        ({"name": "Biceps", "header_type": "EEG"}, "emg", "name"),
        ({"name": "ECG", "stream_type": "EMG"}, "misc", "name"),
        ({"name": "A1", "stream_type": "EMG"}, "emg", "stream"),
        ({"name": "Left", "header_type": "-", "format_type": "eeg"}, "eeg", "format"),
        ({"name": "Left"}, "misc", "none"),
    ],
)
def test_the_strongest_evidence_decides_the_kind(facts, kind, evidence):
    (decision,) = decide_channels([ChannelFacts(**{"header_unit": "uV"} | facts)])
    assert (decision.kind, decision.kind_evidence) == (kind, evidence)


def test_an_abbreviation_yields_to_a_source_that_types_its_muscles():
    channels = [
        ChannelFacts(name=name, header_type=kind, header_unit="uV")
        for name, kind in (("TA", "EEG"), ("arm", "EMG"))
    ]
    assert [each.kind for each in decide_channels(channels)] == ["eeg", "emg"]
    assert decide_channels(channels[:1])[0].kind == "emg"


@pytest.mark.parametrize(
    ("facts", "expected"),
    [
        ({"option_unit": "mV", "header_unit": "uV"}, ("V", 1e-3, "option")),
        ({"header_unit": "µVolt", "sidecar_unit": "V"}, ("V", 1e-6, "header")),
        ({"header_unit": "n/a", "sidecar_unit": "Nm"}, ("Nm", 1, "sidecar")),
        ({"header_unit": "-6"}, ("V", 1e-6, "header")),
        ({"header_unit": "0", "header_type": "misc"}, ("", 1, "header")),
        ({"sidecar_unit": "N", "format_unit": "uV"}, ("N", 1, "sidecar")),
        ({"format_unit": "uV", "fallback_unit": "mV"}, ("V", 1e-6, "format")),
        ({"format_unit": "uV", "sidecar_type": "RESP"}, ("", 1, "none")),
    ],
)
def test_the_strongest_evidence_decides_the_unit(facts, expected):
    (decision,) = decide_channels([ChannelFacts(name="a", **facts)])
    assert (decision.unit, decision.factor, decision.unit_evidence) == expected
