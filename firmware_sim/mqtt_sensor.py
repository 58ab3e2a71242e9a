"""The firmware of a sensor that publishes one JSON object a report."""

import json
from dataclasses import replace

from drivers.envelope import wrap
from drivers.mqtt import FieldMap, Message
from drivers.mqtt.payload import write_fields
from drivers.reading import Reading
from firmware_sim.clock import lag
from firmware_sim.sampler import Acquisition, Sampler


class MqttSensor(Sampler):
    """The map's sources are in the order of the sensors. A phasor gets its sensor's noise, and no other error."""

    can_be_damaged = True

    def __init__(self, acquisition: Acquisition, topic: str, field_map: FieldMap, nominal_hz: float) -> None:
        super().__init__(acquisition)
        self.topic = topic
        self.tells_time = field_map.time_field is not None
        self._field_map = field_map
        self._nominal_hz = nominal_hz
        self._layout = replace(self._layout, channels=tuple(source.description for source in field_map.sources))
        self._phasors = {
            place: acquisition.sensors[source.channel]
            for place, source in enumerate(field_map.sources)
            if source.angle_field is not None
        }
        self._payload(0, [0] * len(self.names))  # refuses paths that collide

    def measure(self, index: int) -> Reading:
        reading = super().measure(index)
        if self._phasors:
            true_ns = self.clock.true_time_ns(reading.timestamp_ns)
            phasors = self._acquisition.signal(true_ns).values * lag(self._nominal_hz, reading.timestamp_ns - true_ns)
            for place, sensor in self._phasors.items():
                sigma = sensor.noise * max(abs(phasors[place]), sensor.noise_floor)
                reading.values[place] = phasors[place] + sigma * complex(*self._acquisition.rng.standard_normal(2))
        return reading

    def encode(self, reading: Reading) -> bytes:
        payload = self._payload(reading.timestamp_ns, reading.values.tolist())
        return wrap(Message(self.topic, self.damaged(payload, reading.arrival_ns)).to_bytes())

    def _payload(self, timestamp_ns: int, values: list[complex]) -> bytes:
        fields = []
        if self._field_map.time_field is not None:
            text = self._field_map.time_format.format(timestamp_ns)
            is_count = text.replace(".", "", 1).isdigit() and not text.startswith("0")
            fields.append((self._field_map.time_field, text if is_count else json.dumps(text)))
        for source, value in zip(self._field_map.sources, values, strict=True):
            fields += source.write(value).items()
        return write_fields(fields)
