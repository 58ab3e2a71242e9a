"""The DC front end's lines of text, as docs/front-end.md describes them."""

from drivers.lines.codec import Line, Status, decode_line, encode_line
from drivers.lines.decoder import LineDecoder

__all__ = ["Line", "LineDecoder", "Status", "decode_line", "encode_line"]
