"""What may be shown of a session whose settings the plan allocated."""

from rig.recording.meta import Meta


def blinded(meta: Meta) -> Meta:
    """A copy of the metadata in which everything that tells the allocation is None.

    That is each allocated setting, any setting whose name continues it (`sham_from` for `sham`),
    the enrolment, and what a simulation planted.
    """
    hidden = meta.hidden_settings
    settings = {
        key: None if any(key == name or key.startswith(f"{name}_") for name in hidden) else value
        for key, value in meta.settings.items()
    }
    step = meta.step and meta.step.model_copy(update={"enrolment": None})
    truth = None if hidden else meta.truth
    return meta.model_copy(update={"settings": settings, "step": step, "truth": truth})
