"""Every kind of fault that a rig file may name."""

from typing import Annotated

from pydantic import Field

from hil.faults.delivery import Delay, DelayJitter, Duplicates, Loss, Outage, Reordering
from hil.faults.firmware import FirmwareFault
from hil.faults.slow_estimator import SlowEstimator
from hil.faults.timing import LeapSecond, TimeDrift, TimeJitter, TimeJump, TimeSkew, TimeSpikes
from hil.faults.values import Frozen, GainError, GrossError, Noise, OffsetError, Saturation
from hil.faults.wiring import AngleBias, ReversedPolarity, SwappedPhases

_Time = TimeSkew | TimeDrift | TimeJitter | TimeSpikes | TimeJump | LeapSecond | AngleBias
_Value = GrossError | GainError | OffsetError | Frozen | ReversedPolarity | SwappedPhases | Saturation | Noise
_Delivery = Loss | Outage | Delay | DelayJitter | Duplicates | Reordering

AnyFault = Annotated[_Time | _Value | _Delivery | FirmwareFault | SlowEstimator, Field(discriminator="kind")]
