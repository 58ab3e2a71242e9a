"""Turns a topic's messages into readings, and keeps the stale ones out."""

from collections import OrderedDict
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from drivers.envelope import Unwrapper
from drivers.errors import FormatError
from drivers.interface import Decoder, FrameCounts
from drivers.mqtt.address import has_wildcard
from drivers.mqtt.message import MOST_MESSAGE_BYTES, MOST_PAYLOAD_BYTES, Message
from drivers.mqtt.payload import BARE, FieldMap, Fields, Source, find_time_field, numeric_paths, read_fields
from drivers.reading import Layout, Reading, Station, TimeSource

_REMEMBERED_STAMPS = 4096
_MOST_TOPICS = 20
_MOST_SHOWN_FIELDS = 24
_SHOWN_BYTES = 80


class MqttDecoder(Decoder):
    """There is no reading until every mapped field has come once, so that a misspelt one stops a run at its start.

    With no sources it takes its topic, its channels and its time field from the first fresh message with a number.
    """

    def __init__(self, topic: str, field_map: FieldMap, rate_hz: Fraction | None) -> None:
        self.counts = FrameCounts()
        self.topic = topic
        self.topics_heard: list[str] = []  # capped
        self.retained = 0
        self.repeats = 0
        self._rate_hz = rate_hz
        self._complaint = ""
        self._stamps_ns: OrderedDict[int, None] = OrderedDict()  # kept over a reconnection, which is when repeats come
        self._unwrapper = Unwrapper(self.counts, MOST_MESSAGE_BYTES)
        self._adopt(field_map)

    def reset(self) -> None:
        self._unwrapper.reset()

    def feed(self, data: bytes, arrival_ns: int) -> list[Reading]:
        readings = []
        for content in self._unwrapper.feed(data):
            try:
                if reading := self._take(Message.from_bytes(content), arrival_ns):
                    readings.append(reading)
            except FormatError as error:
                self.counts.bad_frames += 1
                self._complaint = str(error)
        self.counts.frames += len(readings)
        return readings

    def diagnosis(self) -> str:
        if self._complaint:
            return self._complaint
        if self.counts.frames:
            return "its messages were good, but they have stopped"
        return (
            f'nothing has been published on "{self.topic}"; check the topic, that the sensor is on, '
            "and that the broker lets this user read it"
        )

    def _adopt(self, field_map: FieldMap) -> None:
        self.field_map = field_map
        self._paths = [path for source in field_map.sources for path in source.paths]
        self._unseen = self._paths
        channels = tuple(source.description for source in field_map.sources)
        self._layout = Layout(channels, (Station("sensor"),), self._rate_hz)

    def _take(self, message: Message, arrival_ns: int) -> Reading | None:
        if len(self.topics_heard) < _MOST_TOPICS and message.topic not in self.topics_heard:
            self.topics_heard.append(message.topic)
        if message.topic != self.topic and not has_wildcard(self.topic):
            return None
        if message.payload is None:
            raise FormatError(f"a message on {message.topic!a} is larger than {MOST_PAYLOAD_BYTES} bytes")
        if message.retained or message.duplicate:
            self._pass_over(message, arrival_ns)
            return None
        try:
            return self._read(message.topic, read_fields(message.payload), arrival_ns)
        except FormatError as error:
            shown = message.payload[:_SHOWN_BYTES].decode("latin-1")
            raise FormatError(f"cannot read the message {shown!a} on {message.topic!a}: {error}") from None

    def _pass_over(self, message: Message, arrival_ns: int) -> None:
        if message.duplicate:
            self.repeats += 1
            self._complaint = "its latest message was marked as a duplicate"
            return
        self.retained += 1
        self._complaint = (
            f"only a retained message has come, on {message.topic!a}; the broker kept that from earlier, "
            "so check that the sensor is publishing now"
        )
        with suppress(FormatError):  # so that it is known if it is published again
            self._is_new(self._timestamp_ns(read_fields(message.payload or b""), arrival_ns))

    def _read(self, topic: str, fields: Fields, arrival_ns: int) -> Reading | None:
        if not self._paths:
            self._survey(topic, fields, arrival_ns)
        if len(self._paths) == 1 and fields.keys() == {BARE}:
            fields = {self._paths[0]: fields[BARE]}
        self._unseen = [path for path in self._unseen if path not in fields]
        if self._unseen or not any(path in fields for path in self._paths):
            raise _lacking((self._unseen or self._paths)[0], fields)
        timestamp_ns, source = arrival_ns, TimeSource.HOST
        if self.field_map.time_field is not None:
            timestamp_ns, source = self._timestamp_ns(fields, arrival_ns), TimeSource.DEVICE
            if not self._is_new(timestamp_ns):
                self.repeats += 1
                self._complaint = "its latest message repeats an earlier timestamp; check the sensor's clock"
                return None
        self._complaint = ""
        values = np.array([each.read(fields) for each in self.field_map.sources], np.complex128)
        return Reading(timestamp_ns, arrival_ns, values, bytes(1), self._layout, source)

    def _survey(self, topic: str, fields: Fields, arrival_ns: int) -> None:
        time_field = self.field_map.time_field or find_time_field(fields, self.field_map.time_format, arrival_ns)
        sources = tuple(Source(path, path) for path in numeric_paths(fields) if path != time_field)
        if not sources:
            raise FormatError("it has no numeric field")
        self.topic = topic
        self._adopt(replace(self.field_map, sources=sources, time_field=time_field))

    def _timestamp_ns(self, fields: Fields, arrival_ns: int) -> int:
        path = self.field_map.time_field
        if path is None or path not in fields:
            raise _lacking(path or "", fields)
        return self.field_map.time_format.parse(fields[path] or "null", arrival_ns)

    def _is_new(self, timestamp_ns: int) -> bool:
        if timestamp_ns in self._stamps_ns:
            return False
        self._stamps_ns[timestamp_ns] = None
        if len(self._stamps_ns) > _REMEMBERED_STAMPS:
            self._stamps_ns.popitem(last=False)
        return True


def _lacking(path: str, fields: Fields) -> FormatError:
    has = ", ".join(map(ascii, list(fields)[:_MOST_SHOWN_FIELDS]))
    return FormatError(f"it has no field {path!a}; it has {has or 'none'}")
