"""The ways in which devices and exports spell a time, to and from nanoseconds of UTC.

Messages name the two rig keys that every driver uses for this: `time_format` and `time_zone`.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from zoneinfo import ZoneInfo

from drivers.errors import AddressError, FormatError

ISO = "iso"
UNIX_DECIMALS = {"unix-s": 9, "unix-ms": 6, "unix-us": 3, "unix-ns": 0}
"""Each count since 1970, and the decimals that it needs to reach a nanosecond."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
END_NS = 2**32 * 10**9  # in 2106
_LIKELY_NS = range(946_684_800 * 10**9, END_NS)  # from 2000: narrow enough for a count's size to give its unit
_NUMBER = re.compile(r"\+?\d{1,20}(?:\.\d{0,30})?(?:[eE][-+]?\d{1,2})?", re.ASCII)
_ISO = re.compile(r"\d{4}-?\d\d-?\d\d[T ]\d\d:?\d\d(?::?\d\d(?:[.,]\d+)?)? ?(?:Z|[-+]\d\d(?::?\d\d)?)?", re.ASCII)
_BELOW_MICROSECONDS = re.compile(r"(?<=[.,]\d{6})\d+", re.ASCII)
_UNIX_WITH_COMMA = re.compile(r"\d{9,20},\d{1,30}", re.ASCII)
_DAY_AND_MONTH = re.compile(r"\d\d?([/.-])\d\d?\1(\d{4}|\d\d)\b")
_SHORT_YEAR = re.compile(r"\d\d?([/. -])[A-Za-z]{3}\1\d\d\b")
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:size]: number for number, name in enumerate(_MONTHS.split(), 1) for size in (3, 4, 9)}
_CLOCK = (
    r"(?:,? |[T_])(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:[.,]\d+)?)?) ?(?P<half>[AP]M)?"
    r" ?(?P<utc>Z|UTC|GMT)?(?P<offset>[-+]\d\d(?::?\d\d)?)?"
)
_PLAIN_DATES = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?|[a-z]{3,9})[-/.](?P<day>\d\d?)",
    r"(?P<day>\d\d?)\.?[-/ ]?(?P<month>[a-z]{3,9})\.?[-/ ]?(?P<year>\d{4})",
    r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
)
_PLAIN_TIMES = [re.compile(date + _CLOCK, re.ASCII | re.IGNORECASE) for date in _PLAIN_DATES]
_OFFSET = re.compile(r"(?:UTC)?([-+])([01]?\d)(?::?([0-5]\d))?")
_DIRECTIVES = set("YymbBdjaAHIpMSfz%")


class TimeFormat:
    """`spelling` is "unix-s", "unix-ms", "unix-us", "unix-ns", "iso" or a strptime pattern.

    Without one it reads what cannot be mistaken (the year first, a month by its name, or a Unix time since 2000),
    and writes ISO 8601.
    `zone` is for times that state none: "UTC", "+01:00" or "Europe/Oslo". Raises AddressError if either is wrong.
    """

    def __init__(self, spelling: str | None = None, zone: str | None = None) -> None:
        if spelling is not None and "%" not in spelling:
            spelling = spelling.strip().lower()
        self._spelling = spelling
        self._zone = None if zone is None else _zone(zone)
        self._pattern = "" if spelling in (None, ISO, *UNIX_DECIMALS) else str(spelling)
        self.has_date = not self._pattern or _check_pattern(self._pattern)
        if self._pattern and "%z" not in self._pattern and zone is None:
            raise AddressError(f'time_format "{spelling}" has no zone; state one, such as time_zone = "UTC"')

    def parse(self, text: str, near_ns: int | None = None) -> int:
        """`near_ns`, such as the arrival, gives a time of day its date and settles an hour that summer time repeats.

        Raises FormatError. Pass a JSON number as it was written, since a float has lost digits.
        """
        text = text.strip()
        try:
            if self._pattern:
                time_ns = self._by_pattern(text, near_ns)
            elif self._spelling in UNIX_DECIMALS:
                time_ns = _unix_ns(text, UNIX_DECIMALS[str(self._spelling)])
            elif self._spelling == ISO or _ISO.fullmatch(text):
                time_ns = self._iso(text, near_ns)
            elif ":" in text and (iso := _as_iso(text)):
                time_ns = self._iso(iso, near_ns)
            else:
                time_ns = _unmistakable_ns(text)
        except (ValueError, OverflowError):
            if self._spelling is None:
                raise FormatError(f'"{text[:40]}" is no date and time in the calendar') from None
            raise FormatError(f'the time "{text[:40]}" does not fit time_format "{self._spelling}"') from None
        if not 0 <= time_ns < END_NS:
            raise FormatError(f'the time "{text[:40]}" is not between 1970 and 2106; check time_format')
        return time_ns

    def format(self, time_ns: int) -> str:
        """Exact, except that a pattern keeps only what it spells: at most microseconds."""
        if self._spelling in UNIX_DECIMALS:
            decimals = UNIX_DECIMALS[str(self._spelling)]
            whole, rest = divmod(time_ns, 10**decimals)
            return f"{whole}.{rest:0{decimals}d}".rstrip("0").rstrip(".")
        moment = _EPOCH + time_ns // 1000 * _MICROSECOND
        if self._pattern:
            return moment.astimezone(self._zone or UTC).strftime(self._pattern)
        return f"{moment:%Y-%m-%dT%H:%M:%S}.{time_ns % 10**9:09d}Z"

    def _iso(self, text: str, near_ns: int | None) -> int:
        if not _ISO.fullmatch(text):
            raise ValueError
        short, nanoseconds = _to_microseconds(text)
        return self._place([datetime.fromisoformat(short)], text, near_ns) + nanoseconds

    def _by_pattern(self, text: str, near_ns: int | None) -> int:
        short, nanoseconds = _to_microseconds(text) if "%f" in self._pattern else (text, 0)
        try:
            moment = datetime.strptime(short, self._pattern)
        except ValueError:  # many writers leave out a fraction of zero
            moment = datetime.strptime(short, re.sub(r"[.,]%f", "", self._pattern))
        if self.has_date:
            return self._place([moment], text, near_ns) + nanoseconds
        if near_ns is None:
            raise FormatError(f'the time "{text}" has no date; add the date to the time and to time_format')
        today = (_EPOCH + near_ns // 1000 * _MICROSECOND).astimezone(moment.tzinfo or self._zone).date()
        days = (datetime.combine(today + timedelta(days), moment.timetz()) for days in (-1, 0, 1))
        return self._place(days, text, near_ns) + nanoseconds

    def _place(self, moments: Iterable[datetime], text: str, near_ns: int | None) -> int:
        """Of all the times that the moments can mean, the nearest."""
        meanings: set[datetime] = set()
        for moment in moments:
            if moment.tzinfo is not None:
                meanings.add(moment)
            elif self._zone is None:
                raise FormatError(f'the time "{text}" has no zone; state one, such as time_zone = "UTC"')
            else:
                both = (moment.replace(tzinfo=self._zone, fold=fold).astimezone(UTC) for fold in (0, 1))
                meanings.update(utc for utc in both if utc.astimezone(self._zone).replace(tzinfo=None) == moment)
        if not meanings or (near_ns is None and len(meanings) > 1):
            happens = "twice" if meanings else "never"
            raise FormatError(
                f'summer time makes "{text}" happen {happens} in {self._zone}; set time_zone to an offset, as "+01:00"'
            )
        times_ns = sorted((meaning - _EPOCH) // _MICROSECOND * 1000 for meaning in meanings)
        return min(times_ns, key=lambda time_ns: abs(time_ns - (near_ns or 0)))


def _unix_ns(text: str, decimals: int) -> int:
    if not _is_count(text):
        raise ValueError
    numerator, denominator = Decimal(text.replace(",", ".")).as_integer_ratio()
    return int(numerator * 10**decimals // denominator)


def _is_count(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text) or _UNIX_WITH_COMMA.fullmatch(text))


def _as_iso(text: str) -> str | None:
    """For a date whose order is beyond doubt, as in "2026/3/4 1:00 PM" or "4 Mar 2026 13:00 UTC"."""
    text = " ".join(text.split())
    if not (found := next(filter(None, (form.fullmatch(text) for form in _PLAIN_TIMES)), None)):
        return None
    month = int(found["month"]) if found["month"].isdigit() else _MONTH_NUMBERS.get(found["month"].lower())
    hour = int(found["hour"])
    if month is None or (found["half"] and not 1 <= hour <= 12):
        return None
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].upper() == "PM")
    zone = found["offset"] or "Z" * bool(found["utc"])
    return f"{found['year']}-{month:02}-{int(found['day']):02} {hour:02}{found['rest']}{zone}"


def _unmistakable_ns(text: str) -> int:
    if _is_count(text):
        for decimals in UNIX_DECIMALS.values():
            if (time_ns := _unix_ns(text, decimals)) in _LIKELY_NS:
                return time_ns
        raise FormatError(f'the time "{text}" is no Unix time since 2000; if it is a time at all, set time_format')
    if date := _DAY_AND_MONTH.match(text):
        mark, rest = date[1], ("%Y" if len(date[2]) == 4 else "%y") + _clock_pattern(text[date.end() :])
        raise FormatError(
            f'the time "{text[:40]}" may have its day or its month first; '
            f'set time_format to "%d{mark}%m{mark}{rest}" or "%m{mark}%d{mark}{rest}"'
        )
    if date := _SHORT_YEAR.match(text):
        month, rest = f"{date[1]}%b{date[1]}", _clock_pattern(text[date.end() :])
        raise FormatError(
            f'the time "{text[:40]}" may have its day or its year first; '
            f'set time_format to "%d{month}%y{rest}" or "%y{month}%d{rest}"'
        )
    raise FormatError(f'"{text[:40]}" is neither ISO 8601 nor a Unix time; set time_format, such as "%H:%M:%S.%f"')


def _clock_pattern(text: str) -> str:
    """The pattern that reads what follows a date."""
    if not (found := re.fullmatch(_CLOCK, " " + text.lstrip(", T_"), re.IGNORECASE)):
        return " %H:%M:%S.%f"
    seconds = f":%S{',' if ',' in found['rest'] else '.'}%f" if found["rest"].count(":") > 1 else ""
    before = text[: len(text) - len(text.lstrip(", T_"))]
    after = found.string[found.end("rest") :].upper().replace("AM", "%p").replace("PM", "%p")
    return before + ("%I:%M" if found["half"] else "%H:%M") + seconds + re.sub(r"Z|[-+].*", "%z", after)


def _to_microseconds(text: str) -> tuple[str, int]:
    """The text as far as `datetime` reads it, and the nanoseconds that are left over."""
    if rest := _BELOW_MICROSECONDS.search(text):
        return text[: rest.start()] + text[rest.end() :], int(rest[0][:3].ljust(3, "0"))
    return text, 0


def _check_pattern(pattern: str) -> bool:
    """Returns whether it has a date."""
    found = re.findall("%(.?)", pattern)
    used = set(found)
    if not used:
        names = ", ".join(f'"{name}"' for name in (*UNIX_DECIMALS, ISO))
        raise AddressError(f'unknown time_format "{pattern}"; choose from {names}, or a pattern such as "%H:%M:%S.%f"')
    for directive in sorted(used - {"%"}):
        if directive not in _DIRECTIVES or found.count(directive) > 1:
            raise AddressError(f'time_format "{pattern}" cannot use %{directive} there; it may use each of %'
                               f"{' %'.join(sorted(_DIRECTIVES - {'%'}))} once")  # fmt: skip
    if "M" not in used or not ("H" in used or {"I", "p"} <= used):
        raise AddressError(f'time_format "{pattern}" needs the hour (%H, or %I with %p) and the minute (%M)')
    has_date = bool(used & set("Yy") and ("j" in used or ("d" in used and used & set("mbB"))))
    if not has_date and used & set("YymbBdj"):
        raise AddressError(f'time_format "{pattern}" has only part of a date; give year, month and day, or none')
    return has_date


def _zone(name: str) -> tzinfo:
    if name.upper() in ("UTC", "Z"):
        return UTC
    if offset := _OFFSET.fullmatch(name):
        return timezone(int(f"{offset[1]}1") * timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)))
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(name)
    raise AddressError(f'unknown time_zone "{name}"; write "UTC", an offset as "+01:00", or a name as "Europe/Oslo"')
