"""The frames that an emulated PMU sends under one configuration."""

from dataclasses import replace

from drivers.c37118 import Configuration, DataCodec, FrameType, PmuConfiguration
from drivers.c37118.cfg2 import NAME_BYTES
from drivers.c37118.description import configuration_body, frame_configuration
from drivers.c37118.frame import MAX_FRAME_BYTES, MIN_FRAME_BYTES
from drivers.c37118.small import quickest_encode
from drivers.errors import FormatError


class PmuFrames:
    """With a CFG-3 to say the rest, CFG-2 has names cut short, and is not sent at all if it is too large.

    Without one, an integer analog has no scale, so it goes in whole units. Raises FormatError for what
    the wire cannot carry.
    """

    def __init__(self, configuration: Configuration, version: int, has_cfg3: bool) -> None:
        if not has_cfg3:
            configuration = replace(configuration, pmus=tuple(map(_unscaled, configuration.pmus)))
        self.configuration = configuration
        self._version = version
        short = replace(configuration, pmus=tuple(map(_shortened, configuration.pmus))) if has_cfg3 else configuration
        cfg2 = configuration_body(short, FrameType.CFG2)
        self._bodies: dict[FrameType, bytes] = {}
        if has_cfg3:
            self._bodies[FrameType.CFG3] = configuration_body(configuration, FrameType.CFG3)
        if not has_cfg3 or len(cfg2) <= MAX_FRAME_BYTES - MIN_FRAME_BYTES:
            self._bodies |= {FrameType.CFG1: cfg2, FrameType.CFG2: cfg2}
        self._needs_cfg3 = short != configuration or FrameType.CFG2 not in self._bodies
        self.greeting(0, 0)
        self.codec = DataCodec(configuration)
        if self.codec.frame_bytes > MAX_FRAME_BYTES:
            raise FormatError(
                f"a data frame of {self.codec.frame_bytes} bytes is over the limit of {MAX_FRAME_BYTES}; "
                "put fewer PMUs or channels in the stream"
            )
        self.encode = quickest_encode(self.codec, version)

    def describe(self, kind: FrameType, timestamp_ns: int, time_flags: int) -> bytes:
        """Nothing, if it has no frame of that kind."""
        if kind not in self._bodies:
            return b""
        idcode, time_base = self.configuration.idcode, self.configuration.time_base
        return frame_configuration(kind, idcode, timestamp_ns, self._bodies[kind], time_base, time_flags, self._version)

    def greeting(self, timestamp_ns: int, time_flags: int) -> bytes:
        """CFG-2, behind the CFG-3 if the data cannot be read without that."""
        kinds = [FrameType.CFG3] * self._needs_cfg3 + [FrameType.CFG2]
        return b"".join(self.describe(kind, timestamp_ns, time_flags) for kind in kinds)


def _unscaled(pmu: PmuConfiguration) -> PmuConfiguration:
    for analog in pmu.analogs:
        if analog.scale > 1:
            raise FormatError(
                f'"{analog.name}" is too large for an integer analog, which has no scale without CFG-3; '
                f"multiply the channel's scale by {analog.scale:g} or more, or send floats"
            )
    return _as_cfg2_scales(pmu)


def _as_cfg2_scales(pmu: PmuConfiguration) -> PmuConfiguration:
    return replace(
        pmu,
        phasors=tuple(replace(phasor, angle_offset_rad=0.0) for phasor in pmu.phasors),
        analogs=tuple(replace(analog, scale=1.0, offset=0.0) for analog in pmu.analogs),
    )


def _shortened(pmu: PmuConfiguration) -> PmuConfiguration:
    pmu = _as_cfg2_scales(pmu)
    return replace(
        pmu,
        station=_short(pmu.station),
        phasors=tuple(replace(phasor, name=_short(phasor.name)) for phasor in pmu.phasors),
        analogs=tuple(replace(analog, name=_short(analog.name)) for analog in pmu.analogs),
        digitals=tuple(replace(word, names=tuple(map(_short, word.names))) for word in pmu.digitals),
    )


def _short(name: str) -> str:
    return name.encode()[:NAME_BYTES].decode(errors="ignore")
