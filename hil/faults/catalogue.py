"""Every kind of fault that a rig file may name."""

from typing import Annotated

from pydantic import Field

from hil.faults.timing import TimeSkew
from hil.faults.values import GrossError

AnyFault = Annotated[TimeSkew | GrossError, Field(discriminator="kind")]
