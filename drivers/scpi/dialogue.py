"""The exchanges with a meter: greeting, set-up and polls. Each ends at the error queue."""

from contextlib import suppress
from typing import Protocol

from drivers.errors import LinkError
from drivers.interface import Now
from drivers.reading import TimeSource
from drivers.scpi.program import ARM, DISARM, Preset, Program
from drivers.scpi.records import Record, Topic
from drivers.scpi.syntax import error_code, is_identity, is_query, shown
from drivers.scpi.visa import NoAnswer

_NEXT_ERROR = ":SYST:ERR?"
_MOST_ERRORS = 1001  # a DMM6500's log holds a thousand
_MOST_STALE_ANSWERS = 8


class Session(Protocol):
    def write(self, *messages: str) -> None: ...

    def read(self) -> str: ...


class Dialogue:
    """It blocks. After a LinkError the answers may be out of step with the queries, so open a new session."""

    def __init__(self, session: Session, program: Program, now: Now) -> None:
        self._session = session
        self._program = program
        self._now = now
        self._triggered = False

    def begin(self) -> list[Record]:
        identity = self._identify()
        records = [self._record(Topic.IDENTITY, identity)]
        try:
            self._errors()  # from before our time
        except NoAnswer as error:
            raise LinkError(f"{identity}: {error}; check that its command set is SCPI") from None
        if Preset.of(identity):
            records.append(self._record(Topic.FUNCTION, self._ask(":SENS:FUNC?")))
        self._triggered = self._program.time_source is TimeSource.PPS
        for command in self._program.setup:
            self._command(command)
        return [*records, self.arm(ARM)] if self._triggered else records

    def arm(self, command: str) -> Record:
        self._command(command)
        return self._record(Topic.ARMED)

    def poll(self) -> list[Record]:
        """The error queue also proves the answer fresh: were a stray line ahead, the reading would come for it."""
        asked_ns = self._now()
        text = self._ask(self._program.query)
        answer = Record(Topic.ANSWER, asked_ns, self._now(), text)
        return [*(self._record(Topic.ERROR, error) for error in self._errors()), answer]

    def end(self) -> None:
        """Left waiting for a pulse, the meter would not answer the next program's READ?."""
        if self._triggered:
            with suppress(LinkError):
                self._session.write(DISARM)

    def _identify(self) -> str:
        """A serial line may still hold answers to the session before."""
        self._session.write("*IDN?")
        heard = ""
        with suppress(NoAnswer):
            for _ in range(_MOST_STALE_ANSWERS):
                if is_identity(heard := self._session.read()):
                    return heard
        said = f"{shown(heard)} is no answer" if heard else "no answer came"
        raise LinkError(f"{said} to *IDN?; check that this is a SCPI meter, and that no other program holds it")

    def _command(self, command: str) -> None:
        if is_query(command):
            self._ask(command)
            errors = self._errors()
        else:
            errors = self._errors(after=command)
        if errors:
            raise LinkError(f"the meter refuses the set-up command {command!r}: {errors[0]}")

    def _ask(self, query: str) -> str:
        self._session.write(query)
        try:
            return self._session.read()
        except NoAnswer as silence:
            errors = []
            with suppress(LinkError):  # a meter does not answer a query that it cannot parse
                errors = self._errors()
            why = f"the meter reports {errors[0]}" if errors else "if the meter needs longer, raise `timeout`"
            raise LinkError(f"{silence} to {query!r}; {why}") from None

    def _errors(self, after: str = "") -> list[str]:
        errors: list[str] = []
        while len(errors) < _MOST_ERRORS:
            messages = [after, _NEXT_ERROR] if after and not errors else [_NEXT_ERROR]
            self._session.write(*messages)
            try:
                entry = self._session.read()
            except NoAnswer as silence:
                raise NoAnswer(f"{silence} to {' and '.join(map(repr, messages))}") from None
            if (code := error_code(entry)) is None:
                raise LinkError(f"the answers are out of step: {shown(entry)} came for {_NEXT_ERROR}")
            if code == 0:
                return errors
            errors.append(entry)
        raise LinkError(f"the meter's error queue never empties: {shown(errors[-1])}")

    def _record(self, topic: Topic, text: str = "") -> Record:
        now_ns = self._now()
        return Record(topic, now_ns, now_ns, text)
