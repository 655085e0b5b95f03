from PyQt6.QtWidgets import QWidget

from cortirig.console.pages.adjust_dialog import AdjustDialog
from rig.operator import parse_adjustment
from support.console import click, type_into


def test_it_needs_a_change_and_a_reason_and_stays_open_until_the_session_accepts():
    parent, sent = QWidget(), []
    dialog = AdjustDialog(parent, {"target_mvt": "0.2", "rest_s": "60"}, sent.append)
    dialog.show()
    type_into(dialog.fields["target_mvt"], "15")
    assert not dialog.apply.isEnabled()
    type_into(dialog.reason, "tired")
    click(dialog.apply)
    dialog.take("target_mvt = '15' is not allowed.")
    assert dialog.isVisible() and "not allowed" in dialog.answer.text()
    type_into(dialog.fields["target_mvt"], "0,15")
    click(dialog.apply)
    assert parse_adjustment(sent[-1].text) == ({"target_mvt": "0,15"}, "tired")
    dialog.take(sent[-1])
    assert not dialog.isVisible()
