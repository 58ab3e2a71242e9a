"""The three ways to say where a line's fields are: by a separator, by a template, or by a regular expression."""

import re
from collections.abc import Sequence
from string import Formatter
from typing import Protocol

from drivers.errors import AddressError, FormatError


class Shape(Protocol):
    names: tuple[str, ...]  # one a field; empty for a field that is passed over
    number_formats: tuple[str, ...]  # how to write each field, as for `format`; empty where that is not stated

    def split(self, text: str) -> Sequence[str]:
        """One text a name. Raises FormatError."""

    def join(self, texts: Sequence[str]) -> str: ...


class Separated:
    """A separator of one space stands for any run of spaces and tabs."""

    def __init__(self, names: Sequence[str], separator: str) -> None:
        self.names = tuple(names)
        self.number_formats = ("",) * len(names)
        self._separator = separator

    def split(self, text: str) -> Sequence[str]:
        texts = text.split(None if self._separator == " " else self._separator)
        if len(texts) == len(self.names) + 1 and not texts[-1].strip():  # a loop that prints a separator after each
            texts.pop()
        if len(texts) != len(self.names):
            raise FormatError(f"cut at {self._separator!r} it has {len(texts)} field(s), not {len(self.names)}")
        return texts

    def join(self, texts: Sequence[str]) -> str:
        return self._separator.join(texts)


class Template:
    """Such as "T={time} V={divider:.3f}V". A field runs up to the text that follows it."""

    def __init__(self, template: str) -> None:
        self._template = template
        self._literals = [""]  # before each field, and after the last
        fields = []
        try:
            for literal, name, number_format, _ in Formatter().parse(template):
                self._literals[-1] += literal
                if name is not None:
                    format(0.0, number_format or "")
                    fields.append((name, number_format or ""))
                    self._literals.append("")
        except ValueError as error:
            raise AddressError(f'the template is malformed ({error}); write it as "V={{divider:.3f}}"') from None
        if not all(self._literals[1:-1]):
            raise AddressError("the template has two fields with nothing between them; use a pattern for fixed widths")
        self.names = tuple(name for name, _ in fields)
        self.number_formats = tuple(number_format for _, number_format in fields)
        texts = [r"\s++".join(map(re.escape, re.split(r"\s+", literal))) for literal in self._literals]
        texts[-1] += r"\s*+\Z" if not self._literals[-1][-1:].isspace() else r"\Z"
        # Atomic groups never back up, so no line can make the match slow.
        self._regex = re.compile(texts[0] + "".join(rf"(?>\s*+(.*?){text})" for text in texts[1:]))

    def split(self, text: str) -> Sequence[str]:
        if not (match := self._regex.match(text)):
            raise FormatError(f"it does not fit the template {self._template!r}")
        return match.groups()

    def join(self, texts: Sequence[str]) -> str:
        return "".join(literal + text for literal, text in zip(self._literals, [*texts, ""], strict=True))


class Pattern:
    """Its named groups are the fields. It must match all of the text, so that it cannot read half a number."""

    def __init__(self, pattern: str) -> None:
        try:
            self._regex = re.compile(pattern)
        except (re.error, OverflowError, RecursionError) as error:
            raise AddressError(f"the pattern is not a regular expression: {error}") from None
        self.names = tuple(self._regex.groupindex)
        self.number_formats = ("",) * len(self.names)

    def split(self, text: str) -> Sequence[str]:
        if not (match := self._regex.fullmatch(text)):
            how = "only a part of it matches" if self._regex.search(text) else "it does not match"
            raise FormatError(f"{how} the pattern")
        return [match[name] or "" for name in self.names]

    def join(self, texts: Sequence[str]) -> str:
        raise AddressError('the emulator cannot write a pattern; give the line a template too, such as "V={divider}"')
