"""How long bytes take on a serial line."""

BITS_A_BYTE = 10  # 8N1: a start bit, eight data bits and a stop bit


def wire_time_ns(size_bytes: int, baud: int) -> int:
    return -(-size_bytes * BITS_A_BYTE * 10**9 // baud)
