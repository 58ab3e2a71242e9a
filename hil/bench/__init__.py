"""Wires one rig into devices, injector, loop and run folder, and runs it on either clock."""
