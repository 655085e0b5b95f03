"""Adds to the manual's site the pages that are made from the code: commands and example studies."""

import inspect
import re
from pathlib import Path
from typing import Any

import typer
from mkdocs.structure.files import File, Files

from cortirig.cli.main import build_app

_EXAMPLES = Path(__file__).parents[1] / "examples"
_LANGUAGES = {".toml": "toml", ".py": "python", ".csv": "text"}


def on_config(config: Any) -> None:
    """List each example study under the page that introduces them."""
    studies = [f"examples/{folder.name}.md" for folder in _studies()]
    for section in config["nav"]:
        for entry in section.get("Tutorials", ()):
            if isinstance(entry, dict) and "Example studies" in entry:
                entry["Example studies"] = ["examples/index.md", *studies]


def on_files(files: Files, config: Any) -> Files:
    pages = {"commands.md": _commands(), "examples/index.md": _readme(_EXAMPLES)}
    pages |= {f"examples/{folder.name}.md": _study(folder) for folder in _studies()}
    for name, text in pages.items():
        if written := files.get_file_from_path(name):
            files.remove(written)
        files.append(File.generated(config, name, content=text))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """In the repository the manual links to examples/ and to source files. The site has neither."""
    if page.file.src_uri.startswith("examples/"):
        return markdown
    markdown = re.sub(r"\.\./examples(?:/|/README\.md)?(?=[)#])", "examples/index.md", markdown)
    markdown = re.sub(r"\.\./examples/([\w-]+)[^)]*", r"examples/\1.md", markdown)
    return re.sub(r"\[([^]]*)\]\((?:\.\./)+(?:[\w/]+\.py|CONTRIBUTING\.md)\)", r"\1", markdown)


def _studies() -> list[Path]:
    return sorted(path.parent for path in _EXAMPLES.glob("*/README.md"))


def _readme(folder: Path) -> str:
    def on_the_site(link: re.Match[str]) -> str:
        target, anchor = (folder / link[2]).resolve(), link[3]
        if (docs := _EXAMPLES.parent / "docs") in target.parents:
            return f"[{link[1]}](../{target.relative_to(docs).as_posix()}{anchor})"
        study = target.parent if target.name == "README.md" else target
        if study == _EXAMPLES or study in _studies():
            return f"[{link[1]}]({'index' if study == _EXAMPLES else study.name}.md{anchor})"
        return link[1]

    text = (folder / "README.md").read_text(encoding="utf-8")
    return re.sub(r"\[([^]]*)\]\((?!http|#)([^)#]*)([^)]*)\)", on_the_site, text)


def _study(folder: Path) -> str:
    parts = [_readme(folder), f"## The files in `examples/{folder.name}`"]
    for path in sorted(folder.iterdir()):
        if language := _LANGUAGES.get(path.suffix):
            parts.append(f"### {path.name}\n\n```{language}\n{path.read_text('utf-8')}```")
    return "\n\n".join(parts)


def _commands() -> str:
    group: Any = typer.main.get_command(build_app())
    parts = [
        "# Commands",
        "This page lists every command with its options. `cortirig COMMAND --help` does too.",
    ]
    for panel in dict.fromkeys(command.rich_help_panel for command in group.commands.values()):
        parts.append(f"## {panel}")
        parts += [_command(c) for c in group.commands.values() if c.rich_help_panel == panel]
    return "\n\n".join(parts)


def _command(command: Any) -> str:
    rows = ["| Argument or option | Meaning |", "|---|---|"]
    for one in command.get_params(typer.Context(command)):
        if one.name != "help" and not one.hidden:
            is_option = one.opts[0].startswith("-")
            typed = f"{one.opts[0]} {one.metavar or ''}" if is_option else one.name.upper()
            meaning = " ".join((one.help or "").split()).replace("|", "\\|")
            rows.append(f"| `{typed.strip().replace('|', ', ')}` | {meaning} |")
    return "\n\n".join([f"### {command.name}", inspect.cleandoc(command.help), "\n".join(rows)])
