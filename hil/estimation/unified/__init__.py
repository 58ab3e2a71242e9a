"""Ayiad, Leite and Martins (2020), taken further: SCADA and phasors, LCCs and VSCs, in one WLS problem."""

from hil.estimation.unified.method import Unified

__all__ = ["Unified"]
