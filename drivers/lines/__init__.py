"""Lines of text from a serial device: our own format (docs/devices/front-end.md), or one that a rig describes."""

from drivers.lines.codec import Line, Status, decode_line, encode_line
from drivers.lines.decoder import LineDecoder

__all__ = ["Line", "LineDecoder", "Status", "decode_line", "encode_line"]
