"""The keys that get the bench into an MQTT broker, to read or to publish."""

import os
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator, ConfigDict, model_validator

from drivers.errors import AddressError
from drivers.mqtt import BrokerAddress
from hil.errors import InputError
from hil.inputs.tables import FilePath, Table

if TYPE_CHECKING:
    from drivers.mqtt.link import Access

_MOST_LOGIN_BYTES = 65535  # all that MQTT can carry


def _variable_name(given: object) -> str:
    if not isinstance(given, str) or not re.fullmatch("[A-Z_][A-Z0-9_]*", given):  # not shown: it may be the secret
        raise InputError('give the name of an environment variable, in capitals such as "LAB_LOGIN", and not its value')
    return given


VariableName = Annotated[str, BeforeValidator(_variable_name)]


class BrokerLogin(Table):
    model_config = ConfigDict(hide_input_in_errors=True)

    username_env: VariableName | None = None
    password_env: VariableName | None = None
    ca_file: FilePath | None = None
    cert_file: FilePath | None = None
    key_file: FilePath | None = None

    @model_validator(mode="before")
    @classmethod
    def _refuse_credentials(cls, keys: Any) -> Any:
        if isinstance(keys, Mapping) and keys.keys() & {"password", "username", "user", "token"}:
            raise InputError(
                "a rig is copied into every run folder, so it cannot hold a login; put the user and the password in "
                "environment variables, and name those in username_env and password_env"
            )
        return keys

    def check_login(self, broker: BrokerAddress | None) -> None:
        if self.password_env and not self.username_env:
            raise InputError("password_env needs username_env: MQTT sends no password without a user")
        if self.key_file and not self.cert_file:
            raise InputError("key_file needs cert_file, the certificate of that key")
        if broker and (self.ca_file or self.cert_file) and not broker.tls:
            raise InputError('it has certificates, but "mqtt://" is not encrypted; write "mqtts://"')

    def access(self, broker: BrokerAddress) -> "Access":
        from drivers.mqtt.link import Access
        from drivers.mqtt.tls import make_context

        tls = make_context(self.ca_file, self.cert_file, self.key_file) if broker.tls else None
        return Access(tls, _secret("username_env", self.username_env), _secret("password_env", self.password_env))


def _secret(key: str, variable: str | None) -> str | None:
    if variable is None:
        return None
    value = os.environ.get(variable, "")
    if not value or not value.isprintable():
        state = "holds a line end or another unprintable character" if value else "is not set"
        raise AddressError(f"the environment variable that {key} names {state}")
    if len(value.encode()) > _MOST_LOGIN_BYTES:
        raise AddressError(f"the environment variable that {key} names holds more than {_MOST_LOGIN_BYTES} bytes")
    return value
