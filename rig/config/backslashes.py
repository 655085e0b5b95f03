"""Backslashes in a typed path separate folders; TOML would read C:\\recordings as a return."""

import re

_ENTRY = re.compile(
    r"""\#.*|\"\"\"[\s\S]*?\"\"\"|'[^'\n]*'"""
    r"""|(?P<lead>(?P<key>[\w-]+)[^\S\n]*=[^\S\n]*)["“”„](?!"")"""
    r"""(?P<text>[^"“”\n]*\\[^"“”\n]*)["“”](?=[^\S\n]*(?:$|[,}\#]))"""
    r"""|"(?:\\.|[^"\\\n])*\"""",
    re.MULTILINE,
)
_PATH_KEY = re.compile(r"(?i)(.*_)?(dir|folder|file|path|url|matrix|positions|protocol|to|copy)")
_PATH = re.compile(r"[A-Za-z]:\\|\\\\|\.{1,2}\\|.*\.[A-Za-z][a-z0-9]{1,3}$")
_ESCAPED = re.compile(r"(?:[^\\]|\\\\|\\u[0-9a-fA-F]{4})*")
# In "D:\u2024" the backslash starts a folder, not a character's code.
_TYPED_AFTER_ALL = re.compile(r"[A-Za-z]:\\[^\\]")


def with_literal_paths(toml: str) -> str:
    """Paths that were written with doubled backslashes, as TOML wants, stay as they are."""

    def escape(entry: re.Match[str]) -> str:
        text = entry["text"]
        if not text or (_ESCAPED.fullmatch(text) and not _TYPED_AFTER_ALL.match(text)):
            return entry[0]
        if not (_PATH_KEY.fullmatch(entry["key"]) or _PATH.match(text)):
            return entry[0]
        return entry["lead"] + '"' + text.replace("\\", "\\\\") + '"'

    return _ENTRY.sub(escape, toml)
