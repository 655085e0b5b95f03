"""Every word that the participant reads. [display.texts] in rig.toml replaces any of them."""

from collections.abc import Mapping

_EFFORTS = {
    "shoulder_abduction": "Lift your arm",
    "shoulder_adduction": "Press your arm down",
    "shoulder_flexion": "Push your elbow forward",
    "shoulder_extension": "Pull your elbow back",
    "shoulder_external_rotation": "Turn your forearm up",
    "shoulder_internal_rotation": "Turn your forearm down",
    "elbow_flexion": "Bend your elbow",
    "elbow_extension": "Straighten your elbow",
}

TEXTS = {
    "mvt_instructions": "When the bar appears, push as hard as you can.\nStop when it goes away.",
    "hold_instructions": (
        "After the tone, lift your arm until the bar is between the lines.\nHold it there."
    ),
    "force_hold_instructions": (
        "After the tone, raise the bar until it is between the lines.\nHold it there."
    ),
    "endurance_instructions": (
        "Hold the bar between the lines for as long as you can.\nKeep breathing."
    ),
    "tracking_instructions": "After the tone, bring the dot to the path.\nThen follow the path.",
    "effort_self_initiated_instructions": (
        "After the tone, keep still for a while.\nThen rise to the target, and hold."
    ),
    "self_initiated_instructions": (
        "After the tone, keep still for a while.\nThen lift your arm to the target, and hold."
    ),
    "reach_instructions": "Rest the dot in the ring.\nWhen the target appears, reach for it.",
    "wrist_self_paced_instructions": (
        "Arrow up: lift your hand, again and again.\nArrow down: rest."
    ),
    "wrist_cued_instructions": "Arrow up: lift your hand once, or try to.\nArrow down: rest.",
    "rest_instructions": "Look at the cross and keep still.\nRelax your arms and your jaw.",
    "mep_instructions": "Look at the cross and relax.\nYou will hear clicks and feel twitches.",
    "mep_hold_instructions": "Hold the bar between the lines.\nAfter the click, keep holding.",
    "maximum_instructions": "When the bar appears, tense the muscle as hard as you can.",
    "emg_hold_instructions": (
        "First tense the muscle as hard as you can.\nLater, hold the bar between the lines."
    ),
    "erd_instructions": (
        "At the cross, rest.\nAfter it, imagine moving your hand.\nKeep your arm and jaw relaxed."
    ),
    "coherence_instructions": (
        "At the cross, rest.\nAfter it, tense the muscle gently.\nKeep the dot between its lines."
    ),
    "feedback_instructions": "Go on as before.\nTry to raise the bar above the line.",
    "tense_hardest": "Tense as hard as you can",
    "tense": "Tense the muscle",
    "imagine": "Imagine moving",
    "hold_gently": "Hold gently",
    "muscle_high": "Less effort",
    "muscle_low": "A little more effort",
    "relax_face": "Relax your jaw and face",
    "keep_head_still": "Keep your head still",
    "rate_effort": "How hard was that?",
    "rate_fatigue": "How tired are you?",
    "rating_lowest": "Not at all",
    "rating_highest": "Extremely",
    "training_done": "Now do the same without the bar.\nLook at the cross.",
    "keep_still": "Wait {shortest}–{longest} s, then lift",
    "keep_still_then_start": "Wait {shortest}–{longest} s, then start",
    "get_ready": "Get ready.\n{effort}.",
    "all_bars": "Raise each bar to its lines",
    "follow": "Follow the path",
    "keep_breathing": "Hold, and keep breathing",
    "relax": "Relax your arm",
    "hold": "Hold",
    "to_start": "Rest in the ring",
    "rest": "Rest",
    "break": "Break",
    "wait": "Please wait",
    "paused": "Pause.\nPlease relax.",
    "finished": "Finished.\nThank you.",
    "more_follows": "This part is done.\nPlease rest.",
    "confirm_stop": "Esc again stops the session",
    "completed": "Well done",
    "timed_out": "Good effort",
    "not_reached": "Not quite on target",
    "off_target": "Try to hold steady",
    "too_early": "Wait a little longer",
    "no_movement": "Let us try again",
    "false_start": "Reach in one movement",
    "not_at_start": "Let us start again",
    **_EFFORTS,
    **{f"ready_{direction}": f"Get ready.\n{words}." for direction, words in _EFFORTS.items()},
}


EFFORT_PREFIX = "effort."
"""With an effort's name, the key of the words that ask for it. The rig file fills these in."""
_USUAL_WORDS = {"grip": "Squeeze", "pinch": "Pinch"}


def effort_words(name: str, direction: str | None, arm: str, replaced: Mapping[str, str]) -> str:
    """The words that ask for an effort whose table in the rig file has no `text`."""
    if (known := direction or name) in _EFFORTS:
        words = replaced.get(known, _EFFORTS[known])
        return words if arm == "tested" else f"{words} ({arm} arm)"
    verb = next((verb for word, verb in _USUAL_WORDS.items() if word in name.lower()), "Push")
    return verb if arm == "tested" else f"{verb} with your {arm} hand"


def words_for(text: str, replaced: Mapping[str, str]) -> str:
    """The words for a cue's `text`, which is a key or else the words themselves."""
    if text == "more_follows" and text not in replaced and "wait" in replaced:
        return replaced["wait"]  # A translation that lacks it must not turn English.
    name = text.removeprefix("ready_")
    if text != name and text not in replaced and (own := replaced.get(EFFORT_PREFIX + name)):
        return words_for("get_ready", replaced).replace("{effort}", own.rstrip(".!"))
    if text in TEXTS:
        return replaced.get(text, TEXTS[text])
    # A lab's own outcome, such as too_slow.
    return text.replace("_", " ").capitalize() if text.isidentifier() and text.islower() else text
