"""The participant as the simulation sees it: cues in, samples and the truth out."""

from functools import partial
from typing import Any

from mocks.participant.arm import Arm
from mocks.participant.behaviour import Behaviour
from mocks.participant.body import Body
from mocks.participant.efforts import Exhaustion
from mocks.participant.evoked import Responses
from mocks.participant.light import Light
from mocks.participant.noise import generator
from mocks.participant.person import draw_person
from mocks.participant.plan import MotorPlan
from mocks.participant.realistic import RealisticBody, RealisticSampler
from mocks.participant.sampler import DeviceSampler
from mocks.participant.truth import planted
from mocks.participant.wiring import Wiring, own_efforts
from mocks.world import Overlay, Sampler
from rig.body.sides import Side, opposite
from rig.config.model import Rig
from rig.cues.display import Pressed
from rig.cues.values import Cue, Heard, Rating
from rig.streams import StreamInfo


class VirtualParticipant:
    """The profile and the seed make the person; `side` is the tested arm.

    `behaviour` is "normal", or for testing protocols "never_moves", "never_reaches" (the target)
    or "never_relaxes" (after the first effort). `start` is the true time at which it all begins.
    `realistic` gives the signals of `mocks.participant.realistic`. `session` tells one session of a
    visit from another, so that their signals differ; `exhaustion` is what the last one left.
    """

    def __init__(
        self,
        rig: Rig,
        profile: str,
        seed: int,
        side: Side,
        visit: int = 1,
        start: float = 0.0,
        *,
        behaviour: str = "normal",
        realistic: bool = False,
        session: tuple[object, ...] = (),
        exhaustion: Exhaustion | None = None,
    ) -> None:
        self._rig = rig
        self._identity = {"profile": profile, "seed": seed, "side": side, "visit": visit}
        self._person = draw_person(profile, seed, side, visit)
        self._plan = MotorPlan(own_efforts(rig))
        key = (seed, profile, side, visit, *session)
        random = generator(*key, "behaviour")
        self._arm = Arm(self._person, self._plan, random, rig.effort_specs(), exhaustion)
        self._behaviour = Behaviour(self._arm, behaviour)
        self._body = (RealisticBody if realistic else Body)(self._person, self._plan, key, start)
        self._light = Light(generator(*key, "light"))
        self._responses = Responses(self._person, self._plan, key)
        self._last_cue_time = start

    def perceive(self, time: float, cue: Cue) -> None:
        """Every cue, live update and tone, in order of time."""
        self._last_cue_time = time
        if isinstance(cue, Heard):  # The picture that comes with it says what to do.
            return
        self._light.see(time, cue)
        self._behaviour.see(time, cue)

    def respond(self, time: float, cue: Cue) -> list[Pressed]:
        """The keys with which it answers a new cue."""
        if not isinstance(cue, Rating):
            return []
        steps = self._behaviour.rate(time, cue) - (cue.lowest + cue.highest) // 2
        keys = ["up", *["up" if steps > 0 else "down"] * abs(steps), "confirm"]
        return [Pressed(key, time + 1.5 + 0.4 * place) for place, key in enumerate(keys)]

    def sampler(self, device: str, layout: StreamInfo) -> Sampler:
        wiring = Wiring(self._rig, device, layout, self._person.side)
        mains_hz = self._rig.mains_hz or 50
        if isinstance(self._body, RealisticBody):
            return RealisticSampler(self._body, wiring, device, mains_hz, self._light)
        return DeviceSampler(self._body, wiring, device, mains_hz, self._light)

    def stimulate(self, time: float, intensity: float) -> None:
        """A magnetic pulse, with its intensity in per cent of the stimulator's maximum."""
        self._responses.stimulate(time, intensity)

    def responses(self, device: str, layout: StreamInfo, delays_s: dict[int, float]) -> Overlay:
        """What stimuli add to a device's samples. `delays_s` has its late columns."""
        wiring = Wiring(self._rig, device, layout, self._person.side)
        return partial(self._responses.add_to, wiring, delays_s)

    def truth(self, protocol_name: str) -> dict[str, Any]:
        """What was planted, as JSON. Only the lists under "times" hold true times."""
        person = self._body.person
        lesion_side = opposite(person.side)
        now = max(self._last_cue_time, self._body.sampled_until)
        truth: dict[str, Any] = {
            **self._identity,
            "lesion_side": lesion_side if person.profile == "stroke" else None,
            "dominant_side": "right",
            "fugl_meyer": person.fugl_meyer,
            "mvt_nm": dict(person.mvt_nm),
            "mvt": {name: self._arm.abilities[name].maximum for name in self._rig.effort_specs()},
            **planted(person, protocol_name, self._arm.abilities.get(self._arm.latest_effort)),
            **(
                {"skill": self._behaviour.learner.skill} if protocol_name == "neurofeedback" else {}
            ),
            "times": self._plan.events_until(now),
        }
        if stimuli := self._responses.times:
            truth["mep"], truth["times"]["stimuli"] = self._responses.truth(), stimuli
        if isinstance(self._body, RealisticBody):
            truth["realistic"] = self._body.truth()
            truth["times"] |= self._body.events_until(now)
        return truth
