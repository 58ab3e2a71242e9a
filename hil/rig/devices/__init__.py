"""One module a driver: its keys in the rig file, how to read such a device, and how to emulate one."""
