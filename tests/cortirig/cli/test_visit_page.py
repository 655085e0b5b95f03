import json
import re
from urllib.parse import unquote

from rig.recording.reader import open_recording

PLAN = """visits = 2

[[steps]]
protocol = "mvt"
settings = { instructions_s = 0, rest_s = 0, effort_s = 2, agreement = 0.3 }

[[steps]]
protocol = "abduction-hold"
settings = { instructions_s = 0, trials = 1, hold_s = 12, tolerance = 0.3 }

[analysis.mplv]
surrogates = 39
bootstraps = 40

[analysis.coupling]
surrogates = 39
bootstraps = 40
"""


def rows_of(page):
    rows = [re.findall(r"<td[^>]*>([^<]*)", row) for row in page.split("<tr>")]
    return {row[0]: row[1:] for row in rows if row}


def test_a_visit_ends_with_a_page_of_its_own_numbers_beside_the_earlier_ones(tmp_path, run_cli):
    assert run_cli("init", tmp_path).exit_code == 0
    rig, home = tmp_path / "rig.toml", tmp_path / "data" / "P1"
    rig.write_text(rig.read_text("utf-8").replace("rate = 2048", "rate = 256"), "utf-8")
    (tmp_path / "study.toml").write_text(PLAN, "utf-8")
    table = "id,group,side,visit,fugl_meyer\nP1,stroke,left,1,22\nP1,stroke,left,2,31\n"
    (tmp_path / "participants.csv").write_text(table, "utf-8")
    visit = ("visit", "--rig", rig, "--participant", "P1", "--simulate", "--no-analysis")
    assert "visit-1_left.html" in run_cli(*visit).stdout
    first = (home / "rehearsal_visit-1_left.html").read_text("utf-8")
    assert "are usable" in first and "no current results of mplv and coherence" in first

    (tmp_path / "study.toml").write_text(PLAN.replace("hold_s = 12", "hold_s = 1"), "utf-8")
    assert run_cli(*visit[:-1]).exit_code == 0  # too short to analyse, which fails no visit
    page = (home / "rehearsal_visit-2_left.html").read_text("utf-8")
    rows, strengths = rows_of(page), []
    for path in sorted(home.glob("mvt*.h5")):
        with open_recording(path) as mvt:
            strengths.append((mvt.meta.visit, mvt.meta.result["mvt_nm"]["shoulder_abduction"]))
    [stored] = home.glob("*.results/results.json")
    locking = json.loads(stored.read_bytes())["contralateral"]["coherence"]
    assert rows["Fugl-Meyer score"] == ["22", "31"]
    assert rows["Strength, shoulder abduction"] == [f"{nm:.1f} Nm" for _, nm in sorted(strengths)]
    assert rows["M-PLV, contralateral, middle deltoid"] == [f"{locking:.3f} at C4", "–"]
    assert "could not be completed" in page and "These settings differ: hold_s." in page

    made_ns, report = stored.stat().st_mtime_ns, ("report", tmp_path, "--participant", "p1")
    assert run_cli(*report, "--visit", 1).exit_code == 0
    first = (home / "rehearsal_visit-1_left.html").read_text("utf-8")
    assert stored.stat().st_mtime_ns == made_ns and rows_of(first)["Fugl-Meyer score"] == ["22"]
    links = re.findall(r'href="([^"]+)', first)
    assert len(links) >= 4 and all((home / unquote(link)).is_file() for link in links)

    # Results from before a change of the plan must not pass for those of the new one.
    changed = PLAN.replace("[analysis.mplv]", "[analysis.mplv]\nband_hz = [13, 30]")
    (tmp_path / "study.toml").write_text(changed, "utf-8")
    assert run_cli(*report, "--no-analysis").exit_code == 0
    assert "M-PLV," not in (home / "rehearsal_visit-2_left.html").read_text("utf-8")
    assert "These visits have: 1, 2." in run_cli(*report, "--visit", 3).stderr
