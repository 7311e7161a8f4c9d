"""Reading the configuration file, with errors that name their line."""

import difflib
import re
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from platformdirs import user_data_path
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from camlinkd.app.config import CameraConfig, ClusterConfig, Config, ServerConfig
from camlinkd.errors import ConfigError
from camlinkd.formats.quoted_values import validate_unquoting
from camlinkd.formats.text import SAVE_AS_UTF8, UNREADABLE, WORD_PROCESSOR, decode_text, plain_spaces_between_strings
from camlinkd.hmi.modbus.config import ModbusConfig, Recipe
from camlinkd.hmi.opcua.config import OpcuaConfig

MAX_BYTES = 1 << 20
_PROBLEMS_NAMED = 10
_HEADER = re.compile(r"\s*\[([^\]]*)\]")
_KEY = re.compile(r"([^=#\[]+)=")
# tomllib's time and memory grow with the square of a dotted key's length.
_ENDLESS_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){32}""")
_CONTROL = re.compile(r"[\x00-\x1f]")
_WINDOWS_PATH = "Put a Windows path in single quotes, as in 'C:\\frames.raw'."

_TABLES: dict[str | int, type[BaseModel]] = {
    "server": ServerConfig,
    "cameras": CameraConfig,
    "modbus": ModbusConfig,
    "opcua": OpcuaConfig,
    "cluster": ClusterConfig,
}

Keys = Sequence[str | int]


@dataclass(frozen=True)
class ConfigFile:
    """A valid configuration with its source, so that a later error can still name its line."""

    config: Config
    path: Path | None = None
    text: str = ""

    @property
    def folder(self) -> Path:
        """Where relative paths start."""
        return self.path.absolute().parent if self.path else Path.cwd()

    @property
    def data_folder(self) -> Path:
        given = self.config.server.data_dir
        try:
            return self.folder / Path(given).expanduser() if given else user_data_path("camlinkd", appauthor=False)
        except RuntimeError:
            raise self.error(("server", "data_dir"), "that home folder is not known. Give the whole path.") from None

    def error(self, keys: Keys, what: str) -> ConfigError:
        return ConfigError(_locate(self.path, self.text, keys, what))


def read_config(path: Path) -> ConfigFile:
    text = plain_spaces_between_strings(decode_text(_read_bytes(path)))
    if not text.strip():
        # As a failed save leaves it. A reload would remove every camera.
        raise ConfigError(f"{path} is empty. For a service with no cameras, put [server] in it.")
    too_deep = ConfigError(f"{path} is nested too deeply, or holds an endless number. Is it the right file?")
    if _ENDLESS_KEY.search(text):
        raise too_deep
    try:
        tables = tomllib.loads(text)
        misread = next(_misread(tables, ()), None)
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"{path}: {error}. {_syntax_advice(text, str(error))}".strip()) from None
    except (RecursionError, ValueError):
        raise too_deep from None
    if misread:
        raise ConfigError(_locate(path, text, *misread))
    try:
        return ConfigFile(validate_unquoting(Config.model_validate, tables), path, text)
    except ValidationError as error:
        problems = error.errors(include_url=False, include_input=False)[:_PROBLEMS_NAMED]
        raise ConfigError("\n".join(_locate(path, text, p["loc"], _in_words(p)) for p in problems)) from None


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        cure = "Let this user read it" if isinstance(error, PermissionError) else "Check the path given to --config"
        raise ConfigError(f"{path} cannot be read: {error.strerror}. {cure}.") from None
    if len(data) > MAX_BYTES:
        raise ConfigError(f"{path} is over {MAX_BYTES >> 20} MiB, the limit for a configuration. Is it the right file?")
    return data


def _syntax_advice(text: str, message: str) -> str:
    at = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(at[1]) - 1] if at else text.rstrip().rpartition("\n")[2]
    if UNREADABLE in line:
        return f"That line {SAVE_AS_UTF8}."
    if any(mark in line for mark in WORD_PROCESSOR):
        return "That line has a word processor's quotes; type plain ones."
    if message.startswith(("Cannot overwrite", "Cannot declare", "Duplicate")):
        return "It is given twice; keep one."
    if "\\" in line:
        return _WINDOWS_PATH
    if re.search(r"= *0[0-9]", line):
        return 'A number that begins with 0 needs quotes, as in serial = "0100011".'
    if re.search(r"= *-?[0-9]+,[0-9]", line):
        return "A number takes a decimal point, and no commas."
    if message.startswith("Invalid value"):
        return 'Text needs quotes, as in link = "COM3", and true and false are in lower case.'
    return "Each line is a [table], a key = value, or a comment that begins with #."


def _misread(value: object, keys: tuple[str | int, ...]) -> Iterator[tuple[Keys, str]]:
    """Text that is valid TOML, but not what was typed."""
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _misread(key, (*keys, key))
            yield from _misread(inner, (*keys, key))
    elif isinstance(value, str) and UNREADABLE in value:
        yield keys, f"this {SAVE_AS_UTF8}."
    elif isinstance(value, str) and (control := _CONTROL.search(value)):
        yield keys, f"this holds the control character {control[0]!r}. {_WINDOWS_PATH}"


def _in_words(problem: ErrorDetails) -> str:
    if problem["type"] == "missing":
        return "this key is missing."
    if problem["type"] == "model_type":
        name = "cameras.inlet" if problem["loc"][0] == "cameras" else ".".join(map(str, problem["loc"]))
        return f"this must be a table of its own, as in [{name}]."
    if problem["type"] == "too_long":
        return f"there can be {problem['ctx']['max_length']} at most."
    if problem["type"] != "extra_forbidden":
        return f"{problem['msg'].removeprefix('Value error, ')}."
    *table, key = problem["loc"]
    known = list(
        (
            Recipe if table[1:2] == ["recipes"] and table[0] == "modbus" else _TABLES[table[0]] if table else Config
        ).model_fields
    )
    nearest = difflib.get_close_matches(str(key)[:80].lower(), known, n=1)
    return "there is no such key. " + (f"Did you mean {nearest[0]}?" if nearest else f"Known are {', '.join(known)}.")


def _locate(path: Path | None, text: str, keys: Keys, what: str) -> str:
    names = [str(key) for key in keys if key != "[key]"]
    line = _line_of(text, names)
    return (
        f"{path or 'configuration'}{f', line {line}' if line else ''}: {'.'.join(name[:80] for name in names)}: {what}"
    )


def _line_of(text: str, keys: list[str]) -> int | None:
    """The first line that shares most of its dotted name with `keys`. TOML parsers keep no positions."""
    best, best_line = 0, None
    table: list[str] = []
    for number, line in enumerate(text.split("\n"), 1):
        if header := _HEADER.match(line):
            name = table = _split(header[1])
        elif key := _KEY.match(line):
            name = table + _split(key[1])
        else:
            continue
        shared = min(len(name), len(keys))
        if shared > best and name[:shared] == keys[:shared]:
            best, best_line = shared, number
    return best_line


def _split(dotted: str) -> list[str]:
    return [part.strip().strip("\"'") for part in dotted.split(".")]
