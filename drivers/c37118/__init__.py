"""IEEE C37.118 (2005 and 2011) without I/O: its frames, a stream parser, and a client's decoder."""

from drivers.c37118.configuration import (
    ALL_FLOAT,
    AnalogChannel,
    Configuration,
    DigitalWord,
    Format,
    Nameplate,
    PhasorChannel,
    PmuConfiguration,
)
from drivers.c37118.data import DataCodec
from drivers.c37118.decoder import PmuDecoder
from drivers.c37118.description import decode_configuration, encode_configuration
from drivers.c37118.frame import (
    Command,
    Frame,
    FrameType,
    decode_command,
    decode_frame,
    decode_header,
    encode_command,
    encode_frame,
    encode_header,
    join_time_ns,
)
from drivers.c37118.parser import FrameParser
from drivers.c37118.status import Stat

__all__ = [
    "ALL_FLOAT",
    "AnalogChannel",
    "Command",
    "Configuration",
    "DataCodec",
    "DigitalWord",
    "Format",
    "Frame",
    "FrameParser",
    "FrameType",
    "Nameplate",
    "PhasorChannel",
    "PmuConfiguration",
    "PmuDecoder",
    "Stat",
    "decode_command",
    "decode_configuration",
    "decode_frame",
    "decode_header",
    "encode_command",
    "encode_configuration",
    "encode_frame",
    "encode_header",
    "join_time_ns",
]
