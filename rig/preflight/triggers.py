"""Prove every trigger line on every device that is wired to it."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from rig.acquisition.link import Link
from rig.config.channels import split_reference
from rig.config.model import Rig, TriggerConfig
from rig.errors import CortirigError
from rig.preflight.check import Check, from_problem, listed
from rig.preflight.listener import Listener, ReceivedBlocks
from rig.triggers.bus import TriggerBus
from rig.triggers.edges import held_levels

_ROUNDS = 3
_SYNC_PULSES = 3
"""Against one on every other line, so that a device with one input shows which line it is on."""
_SPACING_S = 0.06
_DELIVERY_S = 1.0
_RECORDER_PORT = (
    "In Recorder's Digital Port Settings, enable bits 0 to 7 as high active and give them all "
    "the type Stimulus. If they are already set like this: "
)


def check_triggers(rig: Rig, listener: Listener, working: list[str]) -> Iterator[Check]:
    links = [listener.links[name] for name in working]
    sampled = [link for link in links if link.info and link.info.rate]
    wired = [link for link in sampled if link.receives_triggers]
    if rig.triggers is None:
        remedy = f"Add a [triggers] table to {rig.label}, and wire the box to every device."
        yield Check("triggers", "warn", "There is no trigger box to mark events.", remedy)
    else:
        yield from _prove_lines(rig, listener, wired)
    for link in sampled:
        if link not in wired and (rig.triggers or len(rig.devices) > 1):
            yield _without_sync(rig, link.name, _echoing(links))


def _prove_lines(rig: Rig, listener: Listener, wired: list[Link]) -> Iterator[Check]:
    bus = TriggerBus(rig, listener.runtime, lambda sent: None)
    bus.sends_sync = False
    rounds: dict[str, list[list[int]]] = {link.name: [] for link in wired}
    try:
        with bus:
            listener.bus = bus
            waiting = wired
            for _ in range(_ROUNDS):
                for name, codes in _send_round(listener, bus, waiting).items():
                    rounds[name].append(codes)
                waiting = [w for w in waiting if rounds[w.name][-1] != _expected(w, bus)]
                if not waiting:
                    break
            problem: CortirigError | None = bus.failure
    except CortirigError as error:
        problem = error
    finally:
        listener.bus = None
    if problem:
        cause = problem.cause.removeprefix(f"{bus.address.where}: ")
        yield from_problem("triggers", "fail", cause, problem.remedy or bus.output.remedy)
        return
    yield Check("triggers", "pass", f"{bus.address.scheme}://{bus.address.target} takes codes.")
    for name, output in rig.outputs.items():
        yield Check(
            f"output {name}",
            "pass",
            f"It uses line {output.bit}, which was not pulsed. It starts disarmed, and allows "
            f"{output.max_pulses} pulses at least {output.min_interval_s:g} s apart. To test it, "
            f"run: cortirig check --test-output {name}",
        )
    for link in wired:
        if link.receives_events:
            yield _judge_lines(link, bus, rounds[link.name], listener.heard[link.name])
        else:
            yield _judge_sync_input(link, bus, [len(codes) for codes in rounds[link.name]])


def _pattern(bus: TriggerBus) -> list[int]:
    events = [1 << line for line in _tried(bus) if line != bus.config.sync_bit]
    return events + [bus.config.sync_mask] * _SYNC_PULSES


def _tried(bus: TriggerBus) -> list[int]:
    """Never the line of an output, which may be a stimulator on a participant."""
    untried = _untried(bus).values()
    return [line for line in range(bus.config.lines) if 1 << line not in untried]


def _untried(bus: TriggerBus) -> dict[str, int]:
    """The outputs' lines, and the one on which the amplifier hears the stimulator, not the box."""
    stimulator = bus.rig.stimulator
    return bus.rig.output_masks | (
        {"the stimulator's trigger": stimulator.mask} if stimulator else {}
    )


def _expected(link: Link, bus: TriggerBus) -> list[int]:
    return _pattern(bus) if link.receives_events else [1] * _SYNC_PULSES


def _send_round(listener: Listener, bus: TriggerBus, links: list[Link]) -> dict[str, list[int]]:
    """Raise each line alone. Only the order of what comes back counts, so delays do no harm."""
    before = {link.name: len(listener.heard[link.name].blocks) for link in links}

    def received(link: Link) -> list[int]:
        edges = ReceivedBlocks(listener.heard[link.name].blocks[before[link.name] :]).edges
        # The inputs above the eighth belong to response buttons.
        return [edge.code & 0xFF for edge in edges if edge.code & 0xFF]

    slowest_hz = min((link.info.rate for link in links if link.info), default=np.inf)
    for code in _pattern(bus):
        bus.send(code)
        apart_s = 3 / slowest_hz if code == bus.config.sync_mask else 0
        listener.listen(bus.pulse_s + max(_SPACING_S, apart_s))
    listener.listen(
        _DELIVERY_S, lambda: all(received(link) == _expected(link, bus) for link in links)
    )
    return {link.name: received(link) for link in links}


def _judge_lines(
    link: Link, bus: TriggerBus, rounds: list[list[int]], heard: ReceivedBlocks
) -> Check:
    config, sent = bus.config, _pattern(bus)
    check = partial(Check, f"{link.name}: trigger lines")
    if rounds[-1] == sent:
        found = f"All {len(_tried(bus))} lines arrive, each on its own bit."
        untried = "".join(
            f" Line {mask.bit_length() - 1} ({name}) is not tried."
            for name, mask in _untried(bus).items()
        )
        return check("pass", found + untried)
    if stuck := _stuck_high(heard, config) or _in_every_code(rounds, config):
        return check(
            "fail",
            f"These lines are always high: {listed(stuck)} (counted from 0).",
            "Plug in the trigger cable. Unwired inputs idle high: set lines in [triggers] to the "
            "number that are wired.",
        )
    setting = _RECORDER_PORT * (link.address.scheme == "brainproducts")
    if not any(rounds):
        return check("fail", "No trigger arrives.", setting + _no_pulses_remedy(link))
    if wrong := [codes for codes in rounds if not _is_part_of(codes, sent)]:
        return check(
            "fail",
            f"{listed(sent)} were sent, but {listed(wrong[-1])} arrived.",
            f"{setting}Lines are crossed, shorted or inverted, or the box needs another baud "
            "rate. Check the cable, and the recording program's settings for its trigger port.",
        )
    arrived = {code for codes in rounds for code in codes}
    if dead := [line for line in _tried(bus) if 1 << line not in arrived]:
        return check(
            "fail",
            f"These lines never arrive: {listed(dead)} (counted from 0).",
            f"{setting}Repair the cable, and enable those bits in the recording program and in any "
            "trigger_mask; or set lines and sync_bit in [triggers] to what is wired.",
        )
    return check("warn", "Every line arrives, but some pulses are missed.", _missed(link, bus))


def _judge_sync_input(link: Link, bus: TriggerBus, counts: list[int]) -> Check:
    check = partial(Check, f"{link.name}: sync line")
    assert link.info
    if counts[-1] == _SYNC_PULSES:
        return check("pass", f"Line {bus.config.sync_bit} arrives.")
    if not any(counts):
        too_slow = link.info.rate * bus.pulse_s < 1
        remedy = f"{_no_pulses_remedy(link)} {_missed(link, bus) if too_slow else ''}"
        return check("fail", "No sync pulse arrives.", remedy.strip())
    detail = f"{sum(counts)} pulses arrived for {_SYNC_PULSES * len(counts)} on the sync line."
    if max(counts) > _SYNC_PULSES or (set(counts) == {1} and link.info.rate * bus.pulse_s >= 1):
        remedy = f"Wire its input to line {bus.config.sync_bit} (counted from 0) and to ground."
        return check("fail", detail, remedy)
    return check("warn", detail, _missed(link, bus))


def _stuck_high(heard: ReceivedBlocks, config: TriggerConfig) -> list[int]:
    column = heard.blocks[-1].info.trigger_column if heard.blocks else None
    if column is None:
        return []
    levels = held_levels(heard.raw(_DELIVERY_S)[:, column])
    always = int(np.bitwise_and.reduce(levels)) & heard.blocks[-1].info.trigger_mask
    return [line for line in range(config.lines) if always >> line & 1]


def _in_every_code(rounds: list[list[int]], config: TriggerConfig) -> list[int]:
    """Where only changes are reported, a line that is stuck high is part of each of them."""
    codes = {code for codes in rounds for code in codes if code != config.sync_mask}
    always = int(np.bitwise_and.reduce(list(codes))) if len(codes) > 2 else 0
    return [line for line in range(config.lines) if always >> line & 1]


def _is_part_of(codes: list[int], sent: list[int]) -> bool:
    remaining = iter(sent)
    return all(code in remaining for code in codes)


def _no_pulses_remedy(link: Link) -> str:
    return (
        "Plug in the trigger cable, and check that [triggers] names the box's port. If this "
        f"device is not wired to the box, set sync = false in [devices.{link.name}]."
    )


def _missed(link: Link, bus: TriggerBus) -> str:
    assert link.info
    needed_ms = 2000 / link.info.rate
    if bus.pulse_s * 1000 >= needed_ms:
        return "Check the trigger cable's plugs and its ground."
    longer = "use a box that holds its lines" if bus.output.own_pulse_s else "raise pulse_ms"
    return f"At this rate a pulse must last {needed_ms:.0f} ms: {longer}, or sample faster."


def _echoing(links: list[Link]) -> str:
    """The name of a stream of markers alone on which the sync pulses came back, if any did."""
    marker_streams = (link for link in links if link.info and not link.info.rate)
    echoing = (link for link in marker_streams if link.unplaced_pulses >= _SYNC_PULSES)
    return next((link.address.target for link in echoing), "")


def _without_sync(rig: Rig, device: str, marker_stream: str) -> Check:
    for owner, config in rig.devices.items():
        if config.shared_channel:
            ends = {owner, split_reference(config.shared_channel[1])[0]}
            if device in ends and len(ends) == 2:
                detail = f"It is aligned by a channel shared with {(ends - {device}).pop()}."
                return Check(f"{device}: clock", "pass", detail)
    remedy = "For phase and delay, wire it to the sync line."
    if marker_stream and rig.address(device).scheme == "lsl":
        remedy = (
            f"The pulses do arrive on {marker_stream}. If that is its trigger input, set "
            f'markers = "{marker_stream}" in [devices.{device}].'
        )
    detail = "It gets no sync pulses, so it is aligned only by its timestamps or arrival times."
    return Check(f"{device}: clock", "warn", detail, remedy)
