"""The ways to reach a device, chosen by its address."""

from drivers.links.address import make_link

__all__ = ["make_link"]
