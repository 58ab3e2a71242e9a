"""The estimator's survey of a rig, in the rig's own names: devices, stations, channels and faults."""

import math
from typing import Any

import numpy as np

from drivers.reading import Channel, Kind, Layout, Reading, Station, Values
from hil.bench.preparation import estimator_of
from hil.errors import HilError
from hil.estimation.fit import Stage
from hil.estimation.survey.blind_spots import BlindSpotFinder, BlindSpots
from hil.estimation.survey.clocks import smallest_tracked_turns_rad, smallest_turn_rad
from hil.estimation.survey.islands import observable_islands
from hil.estimation.survey.losses import states_lost
from hil.estimation.survey.point import OperatingPoint, ordinary_state
from hil.estimation.survey.rules import apply_rules
from hil.estimation.survey.suggestion import suggest_pmu
from hil.faults.effect import Hit, ReadingFault, in_station
from hil.faults.fault import Fault
from hil.grid.powerflow import solve_power_flow
from hil.grid.state import State
from hil.loop.channel_map import ChannelMap
from hil.loop.channels import PHASE_TURN, Feed, Sigmas
from hil.loop.timekeepers import timekeeper_of
from hil.rig.rig import Rig


class Survey:
    def __init__(self, rig: Rig, plant_state: State | None) -> None:
        assert rig.grid is not None
        self._rig, self._grid, self._estimator = rig, rig.grid, estimator_of(rig)
        self._feeds = {feed.name: feed for feed in rig.set_feeds}
        self._owners = [(feed, each) for feed in self._feeds.values() for each in feed.measurements]
        self._sigmas = Sigmas(rig.set_feeds)
        try:
            state, self._taken_at = plant_state or solve_power_flow(rig.grid).state, "power-flow"
        except HilError:
            state, self._taken_at = ordinary_state(rig.grid), "ordinary-state"
        self._point = OperatingPoint(self._estimator, state, self._sigmas.of)
        stations = self._group_by_station()
        self._names, self._stations = list(stations), list(stations.values())

    def report(self) -> dict[str, Any]:
        """Ask for it before any `outcome`, since the trial of a fault replaces the factor."""
        grid, point, stations = self._grid, self._point, self._stations
        spots = BlindSpotFinder(point, stations).find(point.fit.used)
        clocks = self._clocks(spots.unseen_clocks)
        hidden, rules = set(spots.unobservable), apply_rules(point.measured)
        suggestion = suggest_pmu(str(self._rig.method), point, stations, spots)
        return {
            "taken_at": self._taken_at,
            "solved": point.fit.stage is Stage.SOLVED,
            "measurements": sum(map(len, stations)),
            "degrees_of_freedom": point.fit.view.degrees_of_freedom,
            "islands": [
                *observable_islands(grid.ac, [f"V:{bus.name}" for bus in grid.buses], hidden),
                *observable_islands(grid.dc, [f"Vdc:{bus.name}" for bus in grid.dc_buses], hidden),
            ],
            **self._named(spots),
            "clocks": clocks,
            "losses": {
                name: list(lost) for name, lost in zip(self._names, states_lost(point, stations), strict=True) if lost
            },
            "rules": {name: rule for name, rule in rules.items() if rule not in (None, "R1")},
            "rank_only": [name for name, rule in rules.items() if rule is None and name not in hidden],
            "rules_only": [name for name, rule in rules.items() if rule is not None and name in hidden],
            "suggestion": suggestion
            and {
                "bus": suggestion.bus,
                "quantities": list(suggestion.quantities),
                "cures": self._named(suggestion.cures),
                "every_bus_tried": suggestion.every_bus_tried,
            },
        }

    def outcome(self, fault: Fault) -> str:
        """What the estimator makes of one frame without noise that the fault has been at."""
        feed, channel = self._feeds.get(str(fault.device)), fault.target_channel()
        if feed is None or not isinstance(fault, ReadingFault) or not fault.is_steady:
            return "unknown"
        rows = enumerate(feed.measurements, feed.first_row)
        own = {row for row, each in rows if in_station(each.taps[0].channel, fault.station)}
        values = self._point.values.copy()
        good = _reading(feed, values[feed.rows], self._rig.nominal_hz)
        sent = fault.effect(feed)(Hit(good, None, 0, np.random.default_rng(0)))
        if len(sent) != 1 or sent[0].timestamp_ns != good.timestamp_ns:
            return "unknown"  # it is for the timing alarms to find
        values[feed.rows] = ChannelMap(feed, good.layout).measure(sent[0], good.timestamp_ns)
        self._estimator.estimate(self._point.values, sigma=self._point.sigma)  # so that it forgets the last fault
        estimate = self._estimator.estimate(values, sigma=self._sigmas.of(values))
        wrong = estimate.clock_report.wrong_rad if estimate.clock_report else {}
        if channel is None and any((each := timekeeper_of(*self._owners[row])) and each.name in wrong for row in own):
            return "detected"
        blamed = [row for row in estimate.rejected_rows if row in own]
        aimed = [row for row in blamed if channel is None or feed.taps[channel][0] is self._owners[row][1]]
        if aimed and all(rival in own for row in blamed for rival in estimate.rivals[row]):
            return "detected"
        return "undetected" if estimate.consistent and not (estimate.rejected_rows or wrong) else "not-located"

    def _group_by_station(self) -> dict[str, list[int]]:
        """A device is one station, unless it is a concentrator whose channels are named STATION/name."""
        drivers = {feed.name: device.driver for feed, device in zip(self._rig.feeds, self._rig.devices, strict=True)}
        stations: dict[str, list[int]] = {}
        for row, (feed, measurement) in enumerate(self._owners):
            station, _, own = measurement.taps[0].channel.partition("/")
            name = f"{feed.name}/{station}" if station and own and drivers[feed.name] == "c37118" else feed.name
            if measurement.quantity.side != "status":
                stations.setdefault(name, []).append(row)
        return stations

    def _named(self, spots: BlindSpots) -> dict[str, Any]:
        critical = (self._owners[row] for row in sorted(spots.critical))
        return {
            "unobservable": list(spots.unobservable),
            "critical": [
                {"device": feed.name, "channel": each.label, "quantity": str(each.quantity)} for feed, each in critical
            ],
            "unseen_clocks": [self._names[station] for station in sorted(spots.unseen_clocks)],
        }

    def _clocks(self, unseen: frozenset[int]) -> dict[str, Any]:
        point, named = self._point, enumerate(zip(self._names, self._stations, strict=True))
        seen = {name: station for k, (name, station) in named if k not in unseen and point.is_phasor[station].any()}
        turns_rad = {name: smallest_turn_rad(point, station) for name, station in seen.items()}
        for name, tracked_rad in smallest_tracked_turns_rad(point, self._estimator).items():
            if name in turns_rad:
                turns_rad[name] = min(turns_rad[name] or math.inf, tracked_rad)
        return {name: self._clock(turn_rad) for name, turn_rad in turns_rad.items()}

    def _clock(self, turn_rad: float | None) -> dict[str, float | None]:
        nominal_hz = self._rig.nominal_hz
        return {
            "turn_deg": turn_rad and math.degrees(turn_rad),
            "offset_us": turn_rad and nominal_hz and turn_rad / (2 * math.pi * nominal_hz) * 1e6,
        }


def _reading(feed: Feed, values_pu: Values, nominal_hz: float | None) -> Reading:
    """The frame in which a device would send these measurements."""
    channels, values = [], []
    stations: dict[str, int] = {}
    for measurement, value_pu in zip(feed.measurements, values_pu.tolist(), strict=True):
        for tap in measurement.taps:
            kind = Kind.PHASOR if measurement.quantity.is_phasor else Kind.ANALOG
            station = stations.setdefault(tap.channel.partition("/")[0] * ("/" in tap.channel), len(stations))
            channels.append(Channel(tap.channel, kind, station=station))
            values.append(value_pu * measurement.base / tap.scale / PHASE_TURN[tap.phase])
    layout = Layout(tuple(channels), tuple(Station(name, nominal_hz=nominal_hz or 50.0) for name in stations))
    return Reading(0, 0, np.array(values, np.complex128), bytes(len(stations)), layout)
