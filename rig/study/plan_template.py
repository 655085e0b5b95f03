"""The commented plan that a lab starts from."""

import secrets

from jinja2 import Environment, PackageLoader, StrictUndefined

from rig.study.plan import PLAN_FORMAT


def plan_text(
    protocol: str, source: str = "", needs_mvt: bool = False, on_torque: bool = True
) -> str:
    """The visits of that protocol's paper, with a new seed. `source` is a lab's own file."""
    # TOML, not HTML, and made of nothing that a user typed: there is nothing to escape.
    templates = Environment(
        loader=PackageLoader("rig", encoding="utf-8"),
        undefined=StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    return templates.get_template("study.toml.j2").render(
        format=PLAN_FORMAT,
        protocol=protocol,
        source=source or protocol,
        needs_mvt=needs_mvt,
        on_torque=on_torque,
        seed=secrets.randbelow(10**9),
    )
