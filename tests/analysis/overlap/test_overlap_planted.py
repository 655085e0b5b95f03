"""The virtual participant runs the real protocol, and the analysis has to find what was planted."""

from dataclasses import replace

import numpy as np
import pytest

from mocks.participant.person import MUSCLES, draw_person
from rig.config.load import parse_rig
from rig.config.template import rig_text
from rig.streams import StreamInfo
from support.recordings import analyse, reasons, write_recording
from support.virtual_session import VirtualSession, layout_of

PROTOCOL = "abduction-self-initiated"
SEED = 2


def analysed(path, profile, side, seed=SEED, trials=50):
    text = rig_text(PROTOCOL).replace("cap = 160", "cap = 64").replace("rate = 1024", "rate = 256")
    rig = parse_rig(text.replace("rate = 1000", "rate = 500"))
    simulated = VirtualSession(
        PROTOCOL,
        profile,
        seed,
        side,
        rig=rig,
        step_s=0.25,
        trials=trials,
        training_trials=0,
        rest_s=0,
        break_s=0,
        still_s=(1, 1.5),
    )
    streams = {}
    for device in ("eeg", "daq"):
        info = rig.configure(device, layout_of(rig, device))
        channels = tuple(replace(c, scale=1.0, offset=0.0, limits=None) for c in info.channels)
        values = np.vstack(list(simulated.read(device, [0], simulated.now).values())).T
        streams[device] = StreamInfo(channels, info.rate, "float32"), values, None
    person = draw_person(profile, seed, side, 1)
    maxima = dict(zip(MUSCLES, person.emg_max_v * np.sqrt(2 / np.pi), strict=True))
    write_recording(
        path,
        streams,
        [trial.to_json() for trial in simulated.attempts],
        side=side,
        muscles=rig.muscle_list(),
        signals=rig.signal_specs(side),
        calibration={"mvt_nm": person.mvt_nm, "max_emg_v": maxima},
    )
    return simulated, person, analyse(path, "overlap", {"surrogates": 199})


@pytest.fixture(scope="module")
def sessions(tmp_path_factory):
    folder = tmp_path_factory.mktemp("overlap")
    people = {"control": "right", "stroke": "left"}
    return {name: analysed(folder / f"{name}.h5", name, side) for name, side in people.items()}


@pytest.mark.parametrize("profile", ["control", "stroke"])
def test_site_side_frequency_synergy_and_coactivation_are_recovered(sessions, profile):
    simulated, person, result = sessions[profile]
    truth, values = simulated.truth, result.values
    [deltoid] = [one for one in values["muscles"] if one["muscle"] == "middle_deltoid"]
    assert deltoid["significant"]
    assert deltoid["relation"] == "contralateral"
    # The shoulder's source lies between the planted site and its medial neighbour.
    assert (
        deltoid["site"]
        in {"C3": ("C3", "C1"), "C4": ("C4", "C2")}[truth["contralateral"]["channel"]]
    )
    assert abs(deltoid["frequency_hz"] - truth["beta_hz"]) <= truth["beta_width_hz"] / 2
    assert values["torque"]["shoulder_abduction"]["percent_mvt"] == pytest.approx(25, abs=2)
    synergy = truth["elbow_flexion_per_abduction"]
    assert values["elbow_flexion_per_abduction"] == pytest.approx(synergy, abs=0.01)
    activation = dict(zip(MUSCLES, person.activation("shoulder_abduction"), strict=True))
    assert values["coactivation"] == pytest.approx(activation["biceps"], abs=0.03)


def test_exactly_the_trials_in_which_the_other_arm_moved_are_rejected(sessions):
    planted, rejected = set(), set()
    for profile, (simulated, _, result) in sessions.items():
        for time in simulated.truth["times"]["other_arm"]:
            planted |= {(profile, t.attempt) for t in simulated.valid if t.start < time < t.stop}
        rejected |= {
            (profile, int(name.split()[1]))
            for name, reason in reasons(result).items()
            if reason == "the other arm was active"
        }
    assert rejected == planted != set()


def test_biceps_and_deltoid_overlap_more_after_stroke(sessions):
    control, stroke = (sessions[name][2].values["headline"] for name in ("control", "stroke"))
    assert stroke["significant"]
    assert stroke["normalised"] > control["normalised"]
    assert stroke["pattern_overlap"] > control["pattern_overlap"] + 0.2
