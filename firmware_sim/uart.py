"""How long bytes take on a serial line."""

BITS_A_BYTE = 10  # 8N1: a start bit, eight data bits and a stop bit


def wire_time_ns(size_bytes: int, baud: int, bits_a_byte: int = BITS_A_BYTE) -> int:
    return -(-size_bytes * bits_a_byte * 10**9 // baud)
