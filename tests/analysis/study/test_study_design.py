import pytest

from analysis.study.design import Sample, choose_entries, compared_entries, form_samples, is_control
from analysis.study.sessions import survey
from rig.errors import CortirigError
from support.studies import entry, write_hold


def table(folder, text):
    (folder / "participants.csv").write_text(text, encoding="utf-8")


def hold(folder, name, **meta):
    return write_hold(folder, name, seconds=1, **meta)


def chosen(entries, wanted=None):
    sample = Sample("mplv", "mplv", entries)
    choose_entries(sample, wanted)
    return sample


def test_sessions_get_their_row_of_the_table_and_unnumbered_visits_follow_the_days(tmp_path):
    table(tmp_path, "ID;Group;Visit;Lesion;FMA\n007;Stroke;1;R;12\n007;;2;;30,5\n")
    for name, day in (("b", "03-01T09"), ("a", "05-01T09"), ("c", "05-01T15")):
        hold(tmp_path, f"007/{name}.h5", participant="007", side="left", started=f"2026-{day}:00")
    hold(tmp_path, "007/mvt.h5", protocol="mvt", analyses=[], started="2026-01-01T09:00")
    found = survey(tmp_path, None)
    assert [(s.name, s.visit, s.fugl_meyer) for s in found.sessions] == [
        ("007/a.h5", 2, 30.5),
        ("007/b.h5", 1, 12),
        ("007/c.h5", 2, 30.5),
    ]
    assert {(s.group, s.mirrored, s.methods) for s in found.sessions} == {
        ("stroke", True, ("mplv",))
    }
    assert found.warnings == found.problems == []


def test_one_score_is_not_copied_to_several_visits(tmp_path):
    table(tmp_path, "id,group,fugl_meyer\nP1,stroke,20\nP2,stroke,40\n")
    for name, visit in (("P1/a.h5", 1), ("P1/b.h5", 2), ("P2/a.h5", 1)):
        hold(tmp_path, name, visit=visit)
    found = survey(tmp_path, None)
    assert [session.fugl_meyer for session in found.sessions] == [None, None, 40]
    assert "P1 has a visit without a Fugl-Meyer score" in found.warnings[0]


def test_corrections_made_after_recording_win_and_are_reported(tmp_path):
    table(tmp_path, "id,group,lesion_side\nP1,control,\nP2,stroke,left\n")
    hold(tmp_path, "P2/a.h5", participant="P1", lesion_side="right")
    hold(tmp_path, "P2/b.h5", participant="P2", lesion_side="right")
    found = survey(tmp_path, None)
    assert [(s.participant, s.lesion_side) for s in found.sessions] == [("P2", "left")] * 2
    assert "counted as P2" in found.warnings[0]
    assert "The table was followed" in found.warnings[1]


def test_files_that_cannot_count_are_listed_with_their_remedy(tmp_path):
    good = hold(tmp_path, "P1/good.h5")
    hold(tmp_path, "P1/imported.h5", protocol=None, analyses=[])
    hold(tmp_path, "P1/rehearsal.h5", emulated=True)
    hold(tmp_path, "P1/resumed.h5").with_suffix(".h5.journal").write_bytes(b"")
    good.with_name("cut.h5.journal").write_bytes(b"")
    good.with_name("damaged.h5").write_bytes(good.read_bytes()[:3000])
    good.with_name("._good.h5").write_bytes(b"")
    found = survey(tmp_path, None)
    assert [session.name for session in found.sessions] == ["P1/good.h5"]
    remedies = {
        "cut": "cortirig recover",
        "damaged": "backup",
        "imported": "--method",
        "rehearsal": "among real sessions",
        "resumed": "cortirig recover",
    }
    reasons = {problem.file[3:-3]: problem.reason for problem in found.problems}
    assert reasons.keys() == remedies.keys()
    assert all(remedy in reasons[name] for name, remedy in remedies.items())
    assert [session.name for session in survey(tmp_path, "erd").sessions] == ["P1/imported.h5"]


@pytest.mark.parametrize("protocol", ["abduction-hold", "mvt", None])
def test_any_real_recording_keeps_rehearsals_out(tmp_path, protocol):
    hold(tmp_path, "P1/rehearsal.h5", emulated=True)
    alone = survey(tmp_path, "mplv")
    assert len(alone.sessions) == 1
    assert ("No result is from a real person") in alone.warnings[0]
    hold(tmp_path, "P2/real.h5", protocol=protocol, analyses=[])
    found = survey(tmp_path, "mplv")
    assert "P1" not in [session.participant for session in found.sessions]
    assert [problem.file for problem in found.problems] == ["P1/rehearsal.h5"]


def test_a_lost_visit_does_not_pass_its_score_to_the_next(tmp_path):
    table(tmp_path, "id,group,visit,fugl_meyer\nP1,stroke,1,10\nP1,stroke,2,20\nP1,stroke,3,30\n")
    files = [
        hold(tmp_path, f"P1/hold_right_20260{month}01-090000.h5", started=f"2026-0{month}-01T09:00")
        for month in (3, 4, 5)
    ]
    files[1].write_bytes(b"")
    files[0].with_name("mvt_right_20260201-090000.h5").write_bytes(b"")
    found = survey(tmp_path, None)
    assert [(s.visit, s.fugl_meyer) for s in found.sessions] == [(1, 10), (3, 30)]
    assert "counts as visit 2" in found.warnings[0]


def test_the_rig_file_says_where_the_data_are(tmp_path):
    hold(tmp_path / "elsewhere", "P1/a.h5")
    hold(tmp_path, "P2/a.h5")
    (tmp_path / "rig.toml").write_text('data_dir = "elsewhere/data"', encoding="utf-16")
    assert [session.participant for session in survey(tmp_path, None).sessions] == ["P1"]
    (tmp_path / "rig.toml").write_text("data_dir = elsewhere", encoding="utf-8")
    with pytest.raises(CortirigError, match=r"rig\.toml"):
        survey(tmp_path, None)


def test_a_false_start_or_a_very_short_session_does_not_set_everyones_count():
    entries = [
        entry("A", "control", epochs=120),
        entry("B", "stroke", epochs=41),
        entry("B", "stroke", epochs=35, name="again"),
        entry("C", "stroke", epochs=12),
        entry("D", "control", epochs=100),
        entry("E", None, epochs=30),
    ]
    sample = chosen(entries)
    assert [e.session.participant for e in sample.counted] == ["A", "B", "D"]
    assert sample.equal_count == 41
    assert "repeats B/right1.h5" in entries[2].left_out


def test_a_count_that_is_asked_for_leaves_out_those_below_it():
    sample = chosen(
        [entry(name, "control", epochs=n) for name, n in zip("ABC", (90, 60, 59), strict=True)], 60
    )
    assert (sample.equal_count, len(sample.counted)) == (60, 2)


def test_two_arms_of_one_person_are_never_two_values_of_one_comparison():
    sample = chosen(
        [
            entry("C1", "control", side="left", dominant_side="left"),
            entry("C1", "control", side="right", dominant_side="left"),
            entry("S1", "stroke", side="right", lesion_side="left"),
            entry("S1", "stroke", side="left", lesion_side="left"),
        ]
    )
    sides = {name: [e.session.side for e in own] for name, own in sample.groups().items()}
    assert sides == {"control": ["left"], "stroke": ["right"], "stroke, ipsilesional arm": ["left"]}
    assert sample.pairs() == [("control", "stroke"), ("control", "stroke, ipsilesional arm")]


def test_controls_come_first_whatever_the_alphabet_says():
    sample = chosen([entry("A", "cva"), entry("B", "healthy"), entry("C", "disabled")])
    assert next(iter(sample.groups())) == "healthy"


def test_controls_are_known_by_whole_words():
    controls = ["control", "age-matched controls", "healthy_old", "able-bodied", "hc", "control2"]
    patients = ["stable stroke", "unable", "disabled", "uncontrolled", "unhealthy", "non-healthy"]
    assert [name for name in controls + patients if is_control(name)] == controls


def test_groups_are_compared_at_a_visit_that_most_have_made():
    visits = {"A": (1, 2, 3), "B": (1, 2), "C": (1, 2), "D": (1,)}
    entries = [entry(name, "stroke", visit=v) for name, own in visits.items() for v in own]

    def picked(wanted, latest):
        own = compared_entries(chosen(entries), wanted, latest)["stroke"]
        return [(e.session.participant, e.session.visit) for e in own]

    assert picked(None, True) == [("A", 2), ("B", 2), ("C", 2)]
    assert picked(None, False) == [(name, 1) for name in "ABCD"]
    assert picked(3, False) == [("A", 3)]


@pytest.mark.parametrize(("lesion", "visits"), [("left", (1, 1)), (None, (1, 2))])
def test_only_healthy_people_who_came_once_meet_another_visit(lesion, visits):
    entries = [entry(name, "stroke", visit=visit) for name in "AB" for visit in (1, 2)]
    entries += [entry(name, "control", lesion_side=lesion) for name in "CD"]
    compared = compared_entries(chosen(entries), None, latest=True)
    assert [{e.session.visit for e in own} for own in compared.values()] == [{v} for v in visits]


def test_two_protocols_at_one_visit_are_kept_apart_and_otherwise_pooled():
    pooled = [entry("A", "control", protocol="paced"), entry("B", "stroke", protocol="cued")]
    assert [sample.name for sample in form_samples(pooled)] == ["mplv"]
    both = [*pooled, entry("A", "control", protocol="cued")]
    assert [(s.name, len(s.entries)) for s in form_samples(both)] == [
        ("mplv_cued", 2),
        ("mplv_paced", 1),
    ]
