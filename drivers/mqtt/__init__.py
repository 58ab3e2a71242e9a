"""Sensors that publish JSON over MQTT. Only `drivers.mqtt.link` and what it imports need aiomqtt."""

from drivers.mqtt.address import BrokerAddress
from drivers.mqtt.decoder import MqttDecoder
from drivers.mqtt.message import Message
from drivers.mqtt.payload import FieldMap, Source

__all__ = ["BrokerAddress", "FieldMap", "Message", "MqttDecoder", "Source"]
