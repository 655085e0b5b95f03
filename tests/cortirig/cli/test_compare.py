import json

import pytest

ERD = "erd.tsv --value peak_erd_percent --test anova"
VISITS = (
    "Recovery\n\nID;Visit;Score;FM\nA;1;1,5;10\nB;1;2,5;20\nC;1;2;15\nc;2;4;30\nB;2;3,5;41\n"
    "A;2;4,5;44\nD;2;9;60\n"
)


@pytest.mark.parametrize(
    ("arguments", "printed"),
    [
        ("mplv.tsv --value delay_ms --group group", "0.00005"),
        ("mplv.tsv --value ipsi_coherence --group group", "0.032"),
        ("mplv.tsv --value ipsi_percent_above --group group", "0.0017"),
        ("mplv.tsv --value ipsi_area_above --group group", "0.026"),
        ("mplv.tsv --value contra_coherence --group group", "0.24"),
        ("mplv.tsv --laterality contra_coherence ipsi_coherence --group group", "0.27"),
        (f"{ERD} --group group", "0.044"),
        (f"{ERD} --group group --where arm=dominant", "0.094"),
        (f"{ERD} --group group --where arm=non-dominant", "0.023"),
        (f"{ERD} --group arm --where group=control", "0.008"),
        (f"{ERD} --group ARM --where Group!=Control", "0.019"),
    ],
)
def test_published_p_values_are_reproduced(run_cli, shared_data, arguments, printed):
    table, *options = arguments.split()
    result = json.loads(
        run_cli("compare", shared_data / "published" / table, *options, "--json").stdout
    )
    assert f"{result['p_value']:.{len(printed) - 2}f}" == printed
    assert result["warnings"] == []


def test_the_published_means_are_printed(run_cli, shared_data):
    table = shared_data / "published" / "mplv.tsv"
    printed = run_cli("compare", table, "--value", "delay_ms", "--group", "group").stdout
    assert all(part in printed for part in ("29.67", "78.5", "stroke − control = 48.85"))


def test_a_sample_size_needs_no_table(run_cli):
    result = run_cli("compare", "--test", "sample-size", "--effect-size", 1, "--json")
    assert json.loads(result.stdout)["per_group"] == 17


@pytest.fixture
def visits(tmp_path):
    (tmp_path / "visits.csv").write_text(VISITS, encoding="utf-16")
    return tmp_path / "visits.csv"


def test_visits_are_paired_by_participant_not_by_order(run_cli, visits):
    options = ["--value", "score", "--group", "visit", "--json"]
    paired = json.loads(run_cli("compare", visits, *options, "--test", "paired").stdout)
    assert (paired["estimate"], paired["effect_size"]) == pytest.approx((2, 2))
    assert "1 of 4 participants" in paired["warnings"][0]
    unpaired = json.loads(run_cli("compare", visits, *options).stdout)
    assert "3 participants have several rows" in unpaired["warnings"][0]


def test_a_correlation_uses_the_chosen_rows(run_cli, visits):
    options = ["--value", "score", "--covariate", "fm", "--where", "fm<25"]
    assert "r(1) = 1.00" in run_cli("compare", visits, *options, "--test", "pearson").stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--value delay --group visit", "Its columns are id, visit, score, fm"),
        ("--value id --group visit", "row 4, column id: 'A' is not a number"),
        ("--value score --group visit --where visit=3", "no row has visit '3'"),
        ("--value score --group visit --test studnet", "Did you mean student?"),
        ("--value score --group visit --test ancova", "--covariate"),
        ("--value score", "--group"),
        ("--group visit", "--value"),
    ],
)
def test_a_wrong_request_is_explained(run_cli, visits, options, message):
    result = run_cli("compare", visits, *options.split())
    assert result.exit_code == 1
    assert message in result.stderr


def test_repeated_designs_from_a_typed_table(run_cli, tmp_path):
    (tmp_path / "visits.csv").write_text(VISITS, encoding="utf-8")

    def run(*options):
        given = ("--value", "score", "--within", "visit", *options)
        return run_cli("compare", tmp_path / "visits.csv", *given)

    mixed, icc = (json.loads(run("--test", test, "--json").stdout) for test in ("mixed", "icc"))
    assert [effect["term"] for effect in mixed["effects"]] == ["visit"]
    assert mixed["participants"] == ["A", "B", "C", "D"]
    assert "They are D." in icc["warnings"][0] and icc["agreement"]["bias"] == pytest.approx(2)
    assert "visit 2 − 1 = " in run().stdout and "ICC(A,1)" in run("--test", "icc").stdout
    # The changes are 3, 1 and 2, which is 2 SD. That needs 5 people, or 10 if half drop out.
    assert "needs 10 participants for" in run("--test", "sample-size", "--dropout", 0.5).stdout
