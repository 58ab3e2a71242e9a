"""Says why a serial device gives no readings."""

_TEXT = bytes(range(32, 127)) + b"\t\r\n"
_RUBBISH_SHARE = 0.1
_SHOWN_BYTES = 80


class Symptoms:
    """What a serial device has sent so far, as far as it explains a lack of readings."""

    def __init__(self, ending: str = "a line feed") -> None:
        self._ending = ending
        self._heard_bytes = 0
        self._rubbish_bytes = 0
        self._complaint = ""
        self._was_good = False

    def heard(self, data: bytes) -> None:
        self._heard_bytes += len(data)
        self._rubbish_bytes += len(data.translate(None, _TEXT))

    def good_line(self) -> None:
        self._complaint, self._was_good = "", True

    def bad_line(self, line: bytes, cause: str, *, is_foreign: bool = False) -> None:
        """A foreign line, such as another NMEA sentence, says less than one that was meant for us."""
        if (shown := line[:_SHOWN_BYTES].strip()) and not (is_foreign and self._complaint):
            self._complaint = f"cannot read the line {shown.decode('latin-1')!a}: {cause}"

    def diagnosis(self) -> str:
        if not self._heard_bytes:
            return "no byte has come; check the cable, and that the device is sending"
        if self._rubbish_bytes > _RUBBISH_SHARE * self._heard_bytes:
            rubbish = "the bytes are not text; check the baud rate, and the framing, such as 8N1"
            return f"{rubbish}; {self._complaint}" if self._complaint else rubbish
        if self._complaint:
            return self._complaint
        if self._was_good:
            return "its lines were good, but they have stopped"
        return f"{self._heard_bytes} bytes have come, but no whole line; each must end with {self._ending}"
