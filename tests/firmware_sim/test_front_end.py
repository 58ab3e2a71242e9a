import numpy as np
import pytest

from drivers.errors import AddressError, FormatError
from drivers.lines import LineDecoder
from drivers.reading import Quality
from firmware_sim.clock import ClockState, DeviceClock
from firmware_sim.interface import Sample
from firmware_sim.sensor import Sensor
from tests.firmware_sim.desk import make_front_end


def read(front_end, index=50):
    (reading,) = LineDecoder().feed(front_end.report(index), 0)
    return reading


def test_it_reports_secondary_values_and_marks_only_the_saturated_channel():
    assert read(make_front_end()).values.tolist() == [10, -2.5]
    values = read(make_front_end(sensors={"v": Sensor(1, full_scale=10), "i": Sensor(500)})).values
    assert np.isnan(values[0])
    assert values[1] == 2.5


def test_a_clock_that_runs_ahead_samples_and_sends_early_under_the_same_stamp():
    def ramp(time_ns):
        return Sample(np.array([time_ns / 1e9], complex), 0, 0)

    front_end = make_front_end(ramp, {"v": Sensor(1)}, clock=DeviceClock(400_000))
    reading = read(front_end)
    assert (reading.timestamp_ns, reading.values[0], reading.quality[0]) == (10**9, 0.9996, 0)
    assert front_end.send_time_ns(50) == 10**9 - 400_000 + 1_000_000


def test_an_unlocked_clock_is_owned_up_to():
    unlocked = DeviceClock(0, [lambda _: ClockState(unlocked_ns=0)])
    assert read(make_front_end(clock=unlocked)).quality[0] == Quality.UNSYNCHRONISED


def test_a_byte_takes_ten_bits():
    assert make_front_end().wire_time_ns(11520) == 10**9


def test_a_baud_rate_too_slow_for_the_lines_is_refused():
    with pytest.raises(AddressError, match=r"need \d+ baud, not 9600"):
        make_front_end(baud=9600)


@pytest.mark.parametrize("names", [[], ["a,b"], ["µ"], ["x" * 33], [f"channel {n}" for n in range(60)]])
def test_channels_that_a_line_cannot_carry_are_refused(names):
    with pytest.raises(FormatError):
        make_front_end(sensors={name: Sensor(1) for name in names})
