"""Recorded C37.118 traffic: pcap, pcapng, raw streams and hex text."""

from drivers.capture.capture import Capture, open_capture
from drivers.capture.streams import Stream

__all__ = ["Capture", "Stream", "open_capture"]
