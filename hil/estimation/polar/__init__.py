"""Li and Vanfretti (2015): magnitudes and angles as states, network equations as weighted rows, and angle biases."""

from hil.estimation.polar.method import Polar

__all__ = ["Polar"]
