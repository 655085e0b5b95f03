"""Read a rig file, or make a rig from device URLs."""

import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rig.config.model import RIG_FORMAT, Rig
from rig.config.typed import strict_toml
from rig.devices.address import Address
from rig.devices.registry import driver_class, trigger_output_class
from rig.errors import ConfigError
from rig.tables import read_text


def load_rig(path: str | Path) -> Rig:
    """Read and validate a rig file.

    Args:
        path: A rig.toml, or the folder that contains it.

    Raises:
        ConfigError: If the file is missing or not valid.
    """
    path = Path(path).absolute()
    if path.is_dir():
        path /= "rig.toml"
    if not path.is_file():
        raise ConfigError(f"There is no rig file {path}. Create one with: cortirig init DIR")
    return parse_rig(read_text(path), path)


def parse_rig(text: str, path: Path | None = None) -> Rig:
    label = path.name if path else "rig.toml"
    text = strict_toml(text, label)
    rig = Rig.parse(parse_toml(text, label, RIG_FORMAT), label)
    rig._path, rig._text = path, text
    if rig.mains_hz is None:
        raise ConfigError(f"{label}: mains_hz is missing. Add mains_hz = 50 or 60 at the top.")
    return _with_valid_options(rig)


def parse_toml(text: str, label: str, newest_format: int) -> dict[str, Any]:
    try:
        values = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"{label}: {_explain_syntax(error, text)}") from None
    version = values.get("format", newest_format)
    if isinstance(version, int) and version > newest_format:
        raise ConfigError(
            f"{label} has format {version}, and this Cortirig reads up to {newest_format}. "
            "Upgrade Cortirig."
        )
    return values


def rig_from_urls(urls: Sequence[str]) -> Rig:
    """A rig of bare devices. The first that is not a sensor is called eeg."""
    devices: dict[str, dict[str, str]] = {}
    for url in urls:
        scheme = Address.parse(url).scheme
        stem = "sensor" if scheme in ("serial", "nidaq") else scheme if "eeg" in devices else "eeg"
        names = (stem, *(f"{stem}_{number}" for number in range(2, len(urls) + 2)))
        devices[next(name for name in names if name not in devices)] = {"url": url}
    return _with_valid_options(Rig.parse({"devices": devices}, "The devices"))


def _with_valid_options(rig: Rig) -> Rig:
    for address in map(rig.address, rig.devices):
        driver_class(address).Options.parse(address.options, address.where)
    if output := rig.trigger_address:
        trigger_output_class(output).Options.parse(output.options, output.where)
    return rig


def _explain_syntax(error: tomllib.TOMLDecodeError, text: str) -> str:
    found = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
    if re.search("[“”‘’„]", line):
        remedy = 'Use straight quotes ("), which a word processor replaces.'
    elif "\\" in line:
        remedy = "Write a Windows path with / or in 'single quotes'."
    elif re.search(r"=\s*-?\d+,\d", line):
        remedy = "Write decimals with a point, and no thousands separators."
    elif "{" in line and re.search(r"[{,]\s*(\}|#.*)?$|;", line):
        remedy = "Write { a = 1, b = 2 } on one line, with commas only between its settings."
    elif "overwrite" in str(error) or "twice" in str(error):
        remedy = "It is given twice. Remove one, or add the heading that is missing between them."
    else:
        remedy = 'Each line is [table] or key = value, with text in "quotes".'
    return f"{error}{f': {line}' if line else ''}\n{remedy}"
