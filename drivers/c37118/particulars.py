"""What a stream says of itself, in words."""

from collections.abc import Iterable

from drivers.c37118.configuration import Configuration, Format, Nameplate

_MOST_LISTED = 8


def describe(configuration: Configuration) -> dict[str, str]:
    pmus = configuration.pmus
    plates = [pmu.nameplate for pmu in pmus if pmu.nameplate]
    lines = {
        "stations": _listed(f'"{pmu.station}" (IDCODE {pmu.idcode}, {pmu.nominal_hz} Hz)' for pmu in pmus),
        "format": _listed(map(_format, dict.fromkeys(pmu.format for pmu in pmus))),
        "time base": str(configuration.time_base),
        "class": _listed(plate.service_class for plate in plates),
        "window": _listed(f"{plate.window_us / 1000:g} ms" for plate in plates),
        "group delay": _listed(f"{plate.group_delay_us / 1000:g} ms" for plate in plates),
        "place": _listed(map(_place, plates)),
    }
    return {name: text for name, text in lines.items() if text}


def _format(form: Format) -> str:
    def numbers(flag: Format) -> str:
        return "float" if flag in form else "integer"

    return (
        f"{numbers(Format.FLOAT_PHASORS)} {'polar' if Format.POLAR in form else 'rectangular'} phasors, "
        f"{numbers(Format.FLOAT_FREQUENCY)} frequency, {numbers(Format.FLOAT_ANALOGS)} analogs"
    )


def _place(plate: Nameplate) -> str:
    if plate.latitude is None or plate.longitude is None:
        return ""
    elevation = "" if plate.elevation_m is None else f", elevation {plate.elevation_m:g} m"
    return f"latitude {plate.latitude:.4f}, longitude {plate.longitude:.4f}{elevation}"


def _listed(texts: Iterable[str]) -> str:
    distinct = [text for text in dict.fromkeys(texts) if text]
    more = [f"and {len(distinct) - _MOST_LISTED} more"] * (len(distinct) > _MOST_LISTED)
    return "; ".join(distinct[:_MOST_LISTED] + more)
