"""A file that holds a device's bytes alone, as they are or as hex text."""

import codecs
import re
from collections.abc import Iterator
from functools import partial
from io import BufferedReader

from drivers.errors import FormatError

_BLOCK_BYTES = 1 << 14
_SEPARATORS = re.compile(r"0[xX]|[\s,:-]")
_NOT_HEX = re.compile(r"[^0-9a-fA-FxX\s,:-]|(?<!0)[xX]")


def read_raw(file: BufferedReader) -> Iterator[bytes]:
    start = file.peek(1)[:1024]
    blocks = iter(partial(file.read, _BLOCK_BYTES), b"")
    encoding = "utf-16" if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    text = next(codecs.iterdecode([start], encoding, "replace"), "")
    # Frames are full of NULs and other control bytes, so they never pass for text.
    if "".join(text.split()).isprintable() and text.count("\ufffd") <= 1:
        return _read_hex(codecs.iterdecode(blocks, encoding, "replace"))
    return blocks


def _read_hex(blocks: Iterator[str]) -> Iterator[bytes]:
    line, odd_digit = 1, ""
    for block in blocks:
        text = odd_digit + block
        if wrong := _NOT_HEX.search(text):
            line += text.count("\n", 0, wrong.start())
            raise FormatError(
                f"line {line}: this is not C37.118 but text, and {wrong[0]!r} is no hex digit; "
                "give a pcap, a pcapng, a raw stream, or hex with no offsets or comments"
            )
        line += text.count("\n")
        digits = _SEPARATORS.sub("", text)
        whole = len(digits) // 2 * 2
        odd_digit = digits[whole:]
        yield bytes.fromhex(digits[:whole])
