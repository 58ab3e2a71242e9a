"""Reads a TOML file, and names the cause where an editor or a habit has spoilt it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from hil.errors import InputError, located
from hil.inputs.text import MOST_DEPTH, MOST_TOML_BYTES, read_text

# Closing quotes are optional, so that no text is searched twice.
_STRING_OR_COMMENT = re.compile(
    r'''("""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]++|\\.)*+"?'''
    r"""|'''(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+)""",
    re.DOTALL,
)
_ODD_SPACES = str.maketrans("\u00a0\u2009\u202f\u3000\u200b", "     ")
_LONG_KEY = re.compile(rf"\.(?:[^.=,\n]*+\.){{{MOST_DEPTH}}}")
_WINDOWS_PATH = re.compile(r'"(?:capture: ?)?[a-z]:\\[^{]*(?<!\\[rn])"|"[^{]*\.[a-z]\w{0,9}"', re.IGNORECASE)
_MEANT_ESCAPE = re.compile(r'\\(?:[\\"]|u[0-9a-fA-F]{4})')
_BACKSLASH = "between double quotes a backslash begins an escape, as \\t is a tab; use / or single quotes: 'C:\\data'"
_TOO_DEEP = f"its lists or tables are nested too deeply; the limit is {MOST_DEPTH} levels"
# What a line that does not parse may show outside its strings.
_HABITS = (
    ("[\u2018-\u201f«»]", 'it has curly quotes, as a word processor makes them; type straight ones: "'),
    (r"= *[-+]?\d+,\d", "write a number with a decimal point, and no thousands separator"),
    (r"= *(True|TRUE|False|FALSE)\b", "write true and false in lower case"),
    (r"= *(?!true|false)([-+]?[\d.]++ *(?![eE][-+\d]))?[^\W\d_]|= *[-+]?[\d.]++ *[%°]",
     'put text, and a value with its unit, in quotes: "20 ms"'),
)  # fmt: skip


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MOST_TOML_BYTES)
    with located(str(path)):
        text, bare = _screened(text)
        try:
            table = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(_cause(str(error), bare)) from None
        except ValueError:
            raise InputError("it has a number of thousands of digits") from None
        except RecursionError:
            raise InputError(_TOO_DEEP) from None
        _check_depth(table)
    return table


def _screened(text: str) -> tuple[str, str]:
    """The text with plain spaces between its words, and the same without its strings and comments."""
    parts = _STRING_OR_COMMENT.split(text)
    if not text.isascii():
        parts[::2] = (part.translate(_ODD_SPACES) for part in parts[::2])
    text = "".join(parts)
    for place in range(1, len(parts), 2):
        part = parts[place]
        # "C:\temp\new.csv" would parse, with a tab and a line break in it.
        if "\\" in part and "\n" not in part and _WINDOWS_PATH.fullmatch(part) and "\\" in _MEANT_ESCAPE.sub("", part):
            line = 1 + sum(before.count("\n") for before in parts[:place])
            raise InputError(f"line {line}: {part[:80]}: {_BACKSLASH}")
        parts[place] = "_" + "\n" * part.count("\n")
    bare = "".join(parts)
    if key := _LONG_KEY.search(bare):  # tomllib's time and memory grow with the square of a key's parts
        line = 1 + bare.count("\n", 0, key.start())
        raise InputError(f"line {line}: {_TOO_DEEP}")
    return text, bare


def _cause(error: str, bare: str) -> str:
    stated = re.search(r"at line (\d+)", error)
    lines = bare.rstrip("\n").split("\n")
    line = min(int(stated[1]), len(lines)) if stated else len(lines)
    if error.startswith(("Unescaped '\\'", "Invalid hex value")):
        return f"line {line}: {_BACKSLASH}"
    if error.startswith("Cannot") and (name := re.match(r"\s*\[+(fault|plant\.event)\]", lines[line - 1])):
        return f"line {line}: this is not valid TOML: write [[{name[1]}]], in double brackets, above each"
    for habit, advice in _HABITS:
        if re.search(habit, lines[line - 1][:1000]):
            return f"line {line}: this is not valid TOML: {advice}"
    if error.startswith(("Illegal character '\\n'", "Unterminated string")):
        return f"line {line}: this is not valid TOML: a closing quote is missing"
    return f"this is not valid TOML: {error}"


def _check_depth(table: dict[str, Any]) -> None:
    level: list[Any] = [table]
    for _ in range(MOST_DEPTH + 1):
        inner = (each for holder in level for each in (holder.values() if isinstance(holder, dict) else holder))
        level = [each for each in inner if isinstance(each, dict | list)]
    if level:
        raise InputError(_TOO_DEEP)
