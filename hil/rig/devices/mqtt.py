"""A sensor that publishes JSON, or a bare number, on one topic of an MQTT broker."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from drivers.errors import AddressError
from drivers.interface import Decoder, Link, Now
from drivers.mqtt import BrokerAddress, FieldMap, MqttDecoder, Source
from drivers.mqtt.address import check_topic, has_wildcard
from drivers.timestamps import TimeFormat
from firmware_sim.interface import Firmware, Server
from firmware_sim.mqtt_sensor import MqttSensor
from firmware_sim.sampler import Acquisition
from firmware_sim.sensor import Sensor
from hil.errors import InputError, as_input_error
from hil.extras import require
from hil.inputs.tables import defaults_of
from hil.rig.broker_login import BrokerLogin
from hil.rig.channel_table import ChannelTable
from hil.rig.devices.device import CAPTURE, EMULATED, DeviceTable
from hil.rig.devices.hookup import Hookup
from hil.rig.devices.sensors import SensorEmulator

_EVERY_TOPIC = "#"
_EMULATED_TOPIC = "gridhil/sensor"


FieldPath = Annotated[str, Field(min_length=1)]


class FieldChannel(ChannelTable):
    """Without a field or a magnitude, the channel's name is its field's path."""

    field: FieldPath | None = None
    magnitude: FieldPath | None = None
    angle: FieldPath | None = None
    angle_unit: Literal["deg", "rad"] = "deg"

    @model_validator(mode="after")
    def _require_one_kind(self) -> Self:
        if (self.magnitude is None) != (self.angle is None) or (self.field and self.magnitude):
            raise InputError('give "field" for a plain value, or both "magnitude" and "angle" for a phasor')
        return self

    def source(self, name: str) -> Source:
        unit_rad = math.radians(1) if self.angle_unit == "deg" else 1.0
        return Source(name, self.magnitude or self.field or name, self.angle, unit_rad)


class MqttDevice(DeviceTable, BrokerLogin):
    topic: str | None = None
    time_field: FieldPath | None = None
    time_format: str | None = None
    time_zone: str | None = None
    channels: Mapping[str, FieldChannel] = Field(default_factory=dict)
    emulator: SensorEmulator = defaults_of(SensorEmulator)

    @field_validator("address")
    @classmethod
    def _check_address(cls, address: str) -> str:
        if address != EMULATED and not address.startswith(CAPTURE):
            with as_input_error(AddressError):
                BrokerAddress.parse(address)
        return address

    @model_validator(mode="after")
    def _check_keys_agree(self) -> Self:
        with as_input_error(AddressError):
            self._field_map()
            topic = check_topic(self._topic if self.topic is None else self.topic)
        if topic != self._topic:
            raise InputError('its address and its key "topic" name different topics; keep one')
        if self.channels and has_wildcard(topic):
            raise InputError('set "topic" to the one topic of this sensor, with no wildcard; `hil probe` lists them')
        if self.channels and self.time_field is None and (self.time_format or self.time_zone):
            raise InputError("time_format and time_zone need time_field, the field that holds the timestamp")
        if self.time_field is None and any(channel.angle for channel in self.channels.values()):
            raise InputError("a phasor's angle means nothing without its time; set time_field")
        self.check_login(BrokerAddress.parse(self.address) if self.is_real else None)
        return self

    @classmethod
    def guesses(cls, address: str) -> list[dict[str, Any]]:
        if not address.lower().startswith(("mqtt://", "mqtts://")):
            return []
        with as_input_error(AddressError):
            broker = BrokerAddress.parse(address)
        topic = {"topic": broker.topic} if broker.topic else {}
        return [{"driver": "mqtt", "address": str(replace(broker, topic=None)), **topic}]

    def learned(self, decoder: Decoder) -> dict[str, Any]:
        assert isinstance(decoder, MqttDecoder)
        keys = {"topic": decoder.topic, "time_field": decoder.field_map.time_field}
        return {key: value for key, value in keys.items() if value is not None}

    def particulars(self, decoder: Decoder) -> dict[str, str]:
        assert isinstance(decoder, MqttDecoder)
        time_field = decoder.field_map.time_field
        facts = {
            "topic": decoder.topic,
            "other topics": ", ".join(ascii(topic) for topic in decoder.topics_heard if topic != decoder.topic),
            "time": f'the sensor\'s, in "{time_field}"'
            if time_field
            else "the host's, on arrival, as no field gives one",
            "retained messages left out": str(decoder.retained or ""),
            "repeats left out": str(decoder.repeats or ""),
        }
        return {name: fact for name, fact in facts.items() if fact}

    def decoder(self) -> Decoder:
        # A sensor does not say its rate. Told of a slow one, the driver takes no pause for an outage.
        slow_rate_hz = self.rate_hz if self.channels and self.rate_hz and self.rate_hz < 1 else None
        return MqttDecoder(self._topic, self._field_map(), slow_rate_hz)

    def link(self, address: str, now: Now) -> Link:
        from drivers.mqtt.link import Access, MqttLink

        broker = BrokerAddress.parse(address)
        return MqttLink(broker.endpoint, self._topic, Access() if self.is_emulated else self.access(broker), now)

    def firmware(self, hookup: Hookup) -> Firmware:
        field_map = self._field_map()
        sources = {source.channel: source for source in field_map.sources}
        for measurement, tap in hookup.taps:
            if measurement.quantity.is_phasor != (sources[tap.channel].angle_field is not None):
                needs = '"magnitude" and "angle"' if measurement.quantity.is_phasor else 'one "field"'
                raise InputError(f'"{tap.channel}" measures {measurement.quantity}, so it needs {needs}')
        in_order = tuple(sources[tap.channel] for _, tap in hookup.taps)
        field_map = replace(field_map, sources=in_order)
        return MqttSensor(self._acquisition(hookup), self._topic, field_map, hookup.nominal_hz)

    def server(self, firmware: Firmware, now: Now, host: str) -> Server:
        require("amqtt", "broker", "an emulated MQTT sensor")
        from firmware_sim.mqtt_server import MqttServer

        assert isinstance(firmware, MqttSensor)
        return MqttServer(firmware, now, host, self.emulator.port)

    @property
    def _topic(self) -> str:
        in_address = BrokerAddress.parse(self.address).topic if self.is_real else None
        return in_address or self.topic or (_EVERY_TOPIC if self.is_real else _EMULATED_TOPIC)

    def _field_map(self) -> FieldMap:
        sources = tuple(channel.source(name) for name, channel in self.channels.items())
        return FieldMap(sources, self.time_field, TimeFormat(self.time_format, self.time_zone))

    def _acquisition(self, hookup: Hookup) -> Acquisition:
        """The emulator's sensor keys are for plain values. Of them, only the noise applies to a phasor."""
        plain = [n for n, (measurement, _) in enumerate(hookup.taps) if not measurement.quantity.is_phasor]
        taps, full_scales = tuple(hookup.taps[n] for n in plain), tuple(hookup.full_scales[n] for n in plain)
        acquisition = self.emulator.acquisition(
            replace(hookup, taps=taps, full_scales=full_scales, signal_of=lambda _: hookup.signal)
        )
        sensors = {
            tap.channel: acquisition.sensors.get(tap.channel)
            or Sensor(1.0, noise=hookup.noise(each, self.emulator.noise), noise_floor=each.floor / abs(tap.scale))
            for each, tap in hookup.taps
        }
        return replace(acquisition, sensors=sensors)
