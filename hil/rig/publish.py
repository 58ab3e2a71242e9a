"""The keys of `[publish]`: where the bench sends its own estimates."""

from typing import Self

from pydantic import Field, model_validator

from drivers.errors import AddressError
from drivers.mqtt import BrokerAddress
from hil.errors import InputError, as_input_error
from hil.inputs.tables import Table
from hil.rig.broker_login import BrokerLogin
from hil.rig.fields import LOOPBACK, Interface


class PublishedStream(Table):
    host: Interface = LOOPBACK
    port: int = Field(ge=1, le=65535)
    idcode: int = Field(1, ge=1, le=65534)


class PublishedTopic(BrokerLogin):
    address: str

    @model_validator(mode="after")
    def _check_address(self) -> Self:
        with as_input_error(AddressError):
            topic = self.broker.topic
        if topic is None or {"+", "#"} & {*topic}:
            raise InputError('end the address with one topic, with no wildcard, as in "mqtt://HOST:1883/lab/estimate"')
        self.check_login(self.broker)
        return self

    @property
    def broker(self) -> BrokerAddress:
        return BrokerAddress.parse(self.address)


class PublishTable(Table):
    c37118: PublishedStream | None = None
    mqtt: PublishedTopic | None = None
