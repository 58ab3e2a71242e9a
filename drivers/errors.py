"""What can go wrong with a device, in words fit to show the user."""


class DriverError(Exception):
    """The base of every error that a driver raises on purpose."""


class AddressError(DriverError):
    """An address or a setting is wrong as written, so trying again cannot help."""


class LinkError(DriverError):
    """The device cannot be reached now."""


class FormatError(DriverError):
    """Bytes from a device or a file break the rules of their format."""
