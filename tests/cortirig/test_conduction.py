from types import SimpleNamespace

import pytest

from analysis.measures import Measure
from cortirig.visit_page.conduction import conduction_rows


def session(method, *measured):
    result = SimpleNamespace(method=method, measured=measured, quantities={}, cautions=[])
    stage = SimpleNamespace(step=SimpleNamespace(name=method))
    return SimpleNamespace(stage=stage, is_practice=False, analyses=[result])


def delay(value, interval, muscle="biceps", region="contralateral"):
    return Measure("delay_ms", value, region=region, muscle=muscle, interval=interval, unit="ms")


MEP = session("mep", Measure("latency_ms", 14.0, muscle="biceps", unit="ms"))


@pytest.mark.parametrize(
    ("found", "is_cautioned"),
    [(delay(30, (22, 38)), False), (delay(11, (5, 17)), False), (delay(8, (5, 11)), True)],
)
def test_only_a_delay_that_is_clearly_shorter_than_the_latency_gets_a_caution(found, is_cautioned):
    (row,) = conduction_rows([MEP, session("mplv", found)])
    assert (row.latencies[0].text, row.delays[0].measure) == ("14 ms", found)
    assert bool(row.caution) == is_cautioned


def test_a_latency_is_never_paired_with_another_muscle_or_hemisphere():
    others = delay(8, (5, 11), muscle="triceps"), delay(8, (5, 11), region="ipsilateral")
    (row,) = conduction_rows([MEP, session("mplv", *others)])
    assert not row.delays and not row.caution
    assert not conduction_rows([MEP])
