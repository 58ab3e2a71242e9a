"""Configuration frames of all three kinds, and which of those heard describes the data."""

from contextlib import suppress
from functools import partial
from io import BytesIO

from drivers.c37118 import cfg2, cfg3
from drivers.c37118.body import decode_body, encode_body
from drivers.c37118.configuration import Configuration
from drivers.c37118.frame import DEFAULT_TIME_BASE, Frame, FrameType, encode_frame
from drivers.c37118.pieces import cut_into_pieces
from drivers.errors import FormatError

DESCRIBING = (FrameType.CFG2, FrameType.CFG3)
"""CFG-1 is not one: it lists what a device could send."""


def encode_configuration(
    configuration: Configuration,
    timestamp_ns: int,
    *,
    kind: FrameType = FrameType.CFG2,
    time_flags: int = 0,
    version: int = 1,
) -> bytes:
    """Raises FormatError for what the frame cannot hold. A large CFG-3 is several frames, end to end."""
    body = configuration_body(configuration, kind)
    return frame_configuration(
        kind, configuration.idcode, timestamp_ns, body, configuration.time_base, time_flags, version
    )


def configuration_body(configuration: Configuration, kind: FrameType) -> bytes:
    """The `body` of the whole Frame, however long."""
    if kind is FrameType.CFG3:
        return bytes(2) + encode_body(configuration, cfg3.encode_pmu)
    return encode_body(configuration, cfg2.encode_pmu)


def frame_configuration(
    kind: FrameType,
    idcode: int,
    timestamp_ns: int,
    body: bytes,
    time_base: int = DEFAULT_TIME_BASE,
    time_flags: int = 0,
    version: int = 1,
) -> bytes:
    """The frame or frames that carry a body."""
    bodies, version = (cut_into_pieces(body[2:]), 2) if kind is FrameType.CFG3 else ([body], version)
    return b"".join(
        encode_frame(kind, idcode, timestamp_ns, each, time_base=time_base, time_flags=time_flags, version=version)
        for each in bodies
    )


def decode_configuration(frame: Frame) -> Configuration:
    """A CFG-3 must be whole: see `Joiner`."""
    if frame.type is FrameType.CFG3:
        return decode_body(frame.idcode, BytesIO(frame.body[2:]), cfg3.decode_pmu)
    body = BytesIO(frame.body)
    try:
        configuration = decode_body(frame.idcode, body, cfg2.decode_pmu)
    except FormatError:
        if draft := _decode_draft_6(frame):
            return draft
        raise
    return (_decode_draft_6(frame) or configuration) if body.read(1) else configuration


def _decode_draft_6(frame: Frame) -> Configuration | None:
    """Nothing marks the draft, so it is believed only if it accounts for every byte and the standard does not."""
    body = BytesIO(frame.body)
    with suppress(FormatError):
        configuration = decode_body(frame.idcode, body, partial(cfg2.decode_pmu, draft_6=True))
        if not body.read(1):
            return configuration
    return None


def agree(first: Configuration, second: Configuration) -> bool:
    """Whether a CFG-2 and a CFG-3 can be of the same data. Their names and scales may differ."""
    return _outline(first) == _outline(second)


class Description:
    """What one connection has been told. A CFG-3 says more than a CFG-2, so it rules until a CFG-2 outdates it."""

    def __init__(self) -> None:
        self._cfg2: Configuration | None = None
        self._cfg3: Configuration | None = None
        self._cfg3_changed = False  # since the last CFG-2
        self._last: dict[FrameType, tuple[tuple[int, bytes], Configuration]] = {}

    @property
    def is_cfg3(self) -> bool:
        return self._cfg3 is not None

    def add(self, frame: Frame) -> Configuration:
        """The configuration that now holds. Raises FormatError, and then nothing has changed."""
        heard = self._decode(frame)
        if frame.type is FrameType.CFG2:
            has_news = self._cfg2 not in (None, heard) and not self._cfg3_changed
            if self._cfg3 and (has_news or not agree(heard, self._cfg3)):
                self._cfg3 = None
            self._cfg2, self._cfg3_changed = heard, False
        elif self._cfg3 or not self._cfg2 or agree(heard, self._cfg2) or _counts(heard) != _counts(self._cfg2):
            self._cfg3_changed |= self._cfg3 not in (None, heard)
            self._cfg3 = heard
        return self._cfg3 or self._cfg2 or heard

    def _decode(self, frame: Frame) -> Configuration:
        # Devices repeat their configuration, and a concentrator's takes longer than a period to decode.
        content = frame.idcode, frame.body
        if frame.type not in self._last or self._last[frame.type][0] != content:
            self._last[frame.type] = content, decode_configuration(frame)
        return self._last[frame.type][1]


def _counts(configuration: Configuration) -> set[int]:
    return {pmu.change_count for pmu in configuration.pmus}


def _outline(configuration: Configuration) -> list[object]:
    return [
        configuration.time_base,
        configuration.rate_hz,
        *(
            (pmu.idcode, pmu.format, len(pmu.phasors), len(pmu.analogs), len(pmu.digitals), pmu.change_count)
            for pmu in configuration.pmus
        ),
    ]
