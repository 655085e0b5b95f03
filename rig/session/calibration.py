"""Refuse an MVT calibration that does not hold for a session."""

from collections.abc import Sequence

from rig.advice import advice
from rig.body.efforts import known_efforts
from rig.body.sides import Side
from rig.config.model import Rig
from rig.errors import ConfigError
from rig.recording.calibration import Calibration
from rig.recording.meta import Meta
from rig.streams import Channel
from rig.study.days import is_today


def torque_setup(rig: Rig, side: Side | None) -> list[float] | None:
    spec = rig.signal_specs(side).get("torque")
    if spec is None:
        return None
    used = {name.lower() for name in spec.channels}
    scales = [
        config.apply(Channel(key)).scale
        for key, config in sorted(rig.devices[spec.stream].channels.items())
        if used & {key.lower(), (config.name or key).lower()}
    ]
    return [*(factor for row in spec.matrix for factor in row), *scales]


def vet_calibration(meta: Meta, efforts: Sequence[str], rig: Rig) -> list[str]:
    """Raise an error if a target would be wrong. Returns warnings about anything doubtful."""
    calibration = Calibration.of(meta)
    if missing := [name for name in efforts if not calibration.mvt.get(name, 0) > 0]:
        which = "" if missing == ["shoulder_abduction"] else f" --set effort={','.join(missing)}"
        arm, option = (f"{meta.side} arm", f" --side {meta.side}") if meta.side else ("arm", "")
        raise ConfigError(
            f"{meta.protocol} needs an MVT calibration of {meta.participant}'s {arm} in "
            f"{', '.join(missing).replace('_', ' ')}, and there is none.",
            remedy=advice(
                f'First run: cortirig mvt --rig "{rig.path or rig.label}" '
                f'--participant "{meta.participant}"{option}{which}',
                "Measure it on the MVT page.",
            ),
        )
    warnings = []
    for name in efforts:
        warnings += _vet_effort(meta, name, calibration.earlier.get(name, calibration), rig)
    return list(dict.fromkeys(warnings))


def _is_measured_alike(meta: Meta, name: str, calibration: Calibration) -> bool:
    now, then = known_efforts(meta.efforts, meta.signals)[name], calibration.efforts.get(name)
    if now.signal == "torque" and calibration.torque_setup not in (None, meta.torque_setup):
        return False
    if then is None:
        # An older calibration lists no efforts, and then all came from [torque].
        return calibration.unit(name) == now.unit and (
            now.signal == "torque" or calibration.torque_setup is None
        )
    same = {"signal", "component", "sign", "unit", "arm", "setup"}
    return now.model_dump(include=same) == then.model_dump(include=same)


def _vet_effort(meta: Meta, name: str, calibration: Calibration, rig: Rig) -> list[str]:
    whose = (calibration.participant or meta.participant or "").casefold()
    other_arm = calibration.side and meta.side and calibration.side != meta.side
    if other_arm or whose != (meta.participant or "").casefold():
        raise ConfigError(
            f"That MVT calibration is of {calibration.participant or meta.participant}'s "
            f"{calibration.side or 'tested'} arm, so the target would be wrong.",
            remedy="Give this participant's own, for the tested arm.",
        )
    if not _is_measured_alike(meta, name, calibration):
        raise ConfigError(
            f"A measurement of {meta.participant}'s arm, or the sensor's arm, lever arm, matrix or "
            f"scale in {rig.label}, has changed since the MVT was measured ({calibration.file}), "
            "so the target would be wrong. Undo the change, or calibrate again "
            + advice("with cortirig mvt.", "on the MVT page.")
        )
    warnings = []
    if calibration.is_altered:
        warnings.append(
            f"The MVT in {calibration.file} is not the one that was measured: the file was "
            "edited, or is damaged. If that was not intended, calibrate again."
        )
    if calibration.file and meta.side and not calibration.side:
        warnings.append(f"The MVT calibration names no arm. It is assumed to be the {meta.side}.")
    day = (calibration.measured or "")[:10]
    if day and not is_today(calibration.measured):
        warnings.append(
            f"The MVT calibration is from {day}. Strength changes: calibrate each visit."
        )
    elif None not in (calibration.visit, meta.visit) and calibration.visit != meta.visit:
        warnings.append(
            f"The MVT calibration is of visit {calibration.visit}. Calibrate each visit."
        )
    if not calibration.converged.get(name, True):
        warnings.append("The efforts of the MVT calibration did not agree; its value is uncertain.")
    return warnings
