"""What was planted, under the names that results.json uses."""

from typing import Any

from mocks.participant.body import OTHER_ARM_DELAY_S
from mocks.participant.efforts import Ability
from mocks.participant.person import BETA_WIDTH_HZ, POOL_OF, POOLS, Person


def planted(person: Person, protocol: str, effort: Ability | None = None) -> dict[str, Any]:
    """A value that was not planted is None. `effort` is the one that the task asked for."""
    if protocol == "mvt":
        return {}
    if protocol in ("reach", "neurofeedback"):
        return _coupling(person) | _reach(person)
    if protocol.startswith("wrist"):
        return _wrist(person)
    if protocol == "abduction-self-initiated":
        return _coupling(person, effort) | {
            "elbow_flexion_per_abduction": person.synergy,
            "source_separation_m": person.source_separation_m,
        }
    return _coupling(person, effort)


def _coupling(person: Person, effort: Ability | None = None) -> dict[str, Any]:
    pool = POOL_OF[int(effort.activation.argmax())] if effort else 0

    def hemisphere(contralateral: bool, depth: float, delay_s: float) -> dict[str, Any]:
        return {
            "channel": person.site("C", contralateral),
            "delay_ms": 1000 * delay_s if depth else None,
            "modulation": float(depth),
        }

    if effort and not effort.is_tested:
        direct = hemisphere(False, person.coupling[0], OTHER_ARM_DELAY_S)
        indirect = hemisphere(True, 0.0, 0.0)
    else:
        direct = hemisphere(True, person.coupling[pool], person.delay_s)
        indirect = hemisphere(False, person.ipsilateral_coupling[pool], person.ipsilateral_delay_s)
    return {
        "contralateral": direct,
        "ipsilateral": indirect,
        "beta_hz": person.beta_hz if person.coupling[0] else None,
        "beta_width_hz": BETA_WIDTH_HZ,
    }


def _reach(person: Person) -> dict[str, Any]:
    return {
        "peak_channel": person.mu_site if person.erd else None,
        "mu_hz": person.mu_hz,
        "peak_erd_percent": 100 * person.erd if person.erd else None,
        "potential_uv": 1e6 * person.potential_v if person.potential_v else None,
        "potential_onset_s": -person.preparation_s if person.potential_v else None,
        "gamma_hz": person.gamma_hz if person.gamma_coupling else None,
        "gamma_modulation": person.gamma_coupling,
        "reach_s": person.reach_s,
        "largest_deviation_m": person.bow_m,
    }


def _wrist(person: Person) -> dict[str, Any]:
    depth = float(person.coupling[POOLS.index("wrist")])
    peak = {"channel": person.site("C"), "frequency_hz": person.beta_hz}
    return {
        "peak": peak if depth else None,
        "modulation": depth,
        "spread": person.wrist_spread,
        "beta_width_hz": BETA_WIDTH_HZ,
    }
