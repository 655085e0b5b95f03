"""Help that shows what to type, not Python's types."""

from typing import Any

from typer.core import TyperCommand, TyperGroup, TyperOption

_TO_TYPE = {
    "<bool>": "",
    "<str>": "TEXT",
    "<list[str]>": "TEXT",
    "<int>": "N",
    "<int range>": "N",
    "<float>": "NUMBER",
    "<float range>": "NUMBER",
    "<path>": "PATH",
}


class _PlainHelp:
    def get_params(self, ctx: Any) -> Any:
        params = super().get_params(ctx)  # type: ignore[misc]
        for param in params:
            if not isinstance(param, TyperOption):
                param.display_type_rich = lambda ctx: None
            elif param.metavar is None:
                shown = param.display_type(ctx)
                param.metavar = _TO_TYPE.get(shown, shown.strip("<>"))
        return params


class PlainCommand(_PlainHelp, TyperCommand):
    pass


class PlainGroup(_PlainHelp, TyperGroup):
    pass
