"""What the devices sent, decoded again from the recorded bytes: frame by frame, and instant by instant."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import replace

from drivers.reading import Kind, Reading, TimeSource
from hil.export.table import Row, Table
from hil.loop.channel_map import ChannelMap
from hil.loop.channels import Measurement
from hil.loop.delay import FAR_NS
from hil.results.kept import kept_spans
from hil.results.record import Record
from hil.results.spans import Spans
from hil.results.traffic import DATA, Rereader
from hil.rig.rig import Rig

_HORIZON_NS = 5 * FAR_NS  # how early or late a frame may come, and still find its instant


def readings_table(record: Record, rig: Rig) -> Table:
    """Every channel of every frame, in the device's own units."""

    def rows() -> Iterator[Row]:
        for device, reading in _decoded(record, rig):
            frame = reading.timestamp_ns, reading.arrival_ns, rig.feeds[device].name
            for channel, value in zip(reading.layout.channels, reading.values.tolist(), strict=True):
                station, quality = reading.layout.stations[channel.station].name, reading.quality[channel.station]
                yield *frame, station, channel.name, *_polar(value, channel.kind is Kind.PHASOR), channel.unit, quality

    return Table(
        {
            "time": "time", "arrived": "time", "device": "text", "station": "text", "channel": "text",
            "value": "number", "angle": "number", "unit": "text", "quality": "integer",
        },
        rows,
    )  # fmt: skip


def measurements_table(record: Record, rig: Rig) -> Table:
    """What `hil estimate` reads."""

    def rows() -> Iterator[Row]:
        maps: dict[int, ChannelMap] = {}
        for instant_ns, readings in _by_instant(record, rig):
            for device, reading in sorted(readings.items()):
                feed = rig.feeds[device]
                if device not in maps or maps[device].layout is not reading.layout:
                    maps[device] = ChannelMap(feed, reading.layout)
                values = maps[device].measure(reading, instant_ns).tolist()
                for measurement, value in zip(feed.measurements, values, strict=True):
                    yield instant_ns, feed.name, str(measurement.quantity), *_cells(measurement, value)

    return Table(
        {"time": "time", "device": "text", "quantity": "text", "value": "number", "angle": "number", "sigma": "number"},
        rows,
    )


def _decoded(record: Record, rig: Rig) -> Iterator[tuple[int, Reading]]:
    decoders, connected = [device.decoder() for device in rig.devices], set()
    rereaders = [Rereader(decoder) for decoder in decoders]
    query = "SELECT device, time_ns, event, position, data FROM traffic WHERE device NOT NULL ORDER BY id"
    for device, time_ns, event, position, data in record.stream(query):
        if event == DATA:
            yield from ((device, reading) for reading in rereaders[device].feed(position, data, time_ns))
        elif event == "opened":
            if device in connected:  # the first may be noted after its first bytes
                decoders[device].reset()
            connected.add(device)


def _by_instant(record: Record, rig: Rig) -> Iterator[tuple[int, dict[int, Reading]]]:
    """The kept instants in order, each with the closest reading of each device that feeds the estimator."""
    timing, cadence = record.facts["timing"], rig.cadence
    oldest = timing["first_index"]
    end = oldest + record.rows("SELECT count(*) FROM instants")[0][0]
    kept = Spans((oldest + span.start, oldest + span.stop) for span in kept_spans(record))
    gathering: dict[int, dict[int, Reading]] = {}
    for device, reading in _decoded(record, rig):
        if reading.time_source is TimeSource.HOST:
            reading = replace(reading, timestamp_ns=reading.timestamp_ns - timing["host_offset_ns"])
        present_ns, index = reading.arrival_ns - timing["delay_ns"], cadence.nearest(reading.timestamp_ns)
        while oldest < end and cadence.time_ns(oldest) < present_ns - _HORIZON_NS - cadence.period_ns:
            yield cadence.time_ns(oldest), gathering.pop(oldest, {})
            oldest += 1
        if (
            oldest <= index < end
            and index in kept
            and reading.timestamp_ns < present_ns + _HORIZON_NS
            and not rig.feeds[device].monitored
        ):
            instant_ns, closest = cadence.time_ns(index), gathering.setdefault(index, {})
            rival = closest.setdefault(device, reading)
            if abs(reading.timestamp_ns - instant_ns) < abs(rival.timestamp_ns - instant_ns):
                closest[device] = reading
    yield from ((cadence.time_ns(index), gathering[index]) for index in sorted(gathering))


def _cells(measurement: Measurement, value_pu: complex) -> tuple[float | None, ...]:
    """Value, angle and sigma, in per unit and degrees."""
    quantity = measurement.quantity
    size, angle_deg = _polar(value_pu, quantity.is_phasor)
    if size is None or quantity.side == "status":
        return size, None, None
    scale = math.degrees(1) if quantity.unit == "rad" else 1.0
    return scale * size, angle_deg, scale * measurement.sigma(abs(size) * measurement.base) / measurement.base


def _polar(value: complex, is_phasor: bool) -> tuple[float | None, float | None]:
    if not cmath.isfinite(value):
        return None, None
    return (abs(value), math.degrees(cmath.phase(value))) if is_phasor else (value.real, None)
