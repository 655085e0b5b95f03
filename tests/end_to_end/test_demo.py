import json


def test_the_demo_recovers_the_planted_delay(run_cli, tmp_path, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    demo = run_cli("demo", "--out", tmp_path)
    assert demo.exit_code == 0 and "shortened" in demo.stdout
    info = json.loads(run_cli("info", tmp_path / "session.h5", "--json").stdout)
    results = json.loads((tmp_path / "results.json").read_text(encoding="utf-8"))
    assert info["trials"]["valid"] == 25 and info["quality"]["usable"]
    planted, found = (r["contralateral"]["delay_ms"] for r in (info["truth"], results))
    assert abs(found - planted) < 5
    assert results["verdict"][:30] in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "--overwrite" in run_cli("demo", "--out", tmp_path).stderr
