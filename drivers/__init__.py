"""Read devices: wire formats without I/O, and the asyncio links that carry them."""
