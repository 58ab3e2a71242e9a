"""An event loop that jumps over its waits, and can be frozen."""

import asyncio
import selectors


class SimulatedLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self._now_s = 0.0
        selector = selectors.DefaultSelector()
        selector.select = self._jump
        super().__init__(selector)

    def _jump(self, timeout_s):
        assert timeout_s is not None, "nothing would ever wake the loop"
        self._now_s += timeout_s + 1e-9
        return []

    def time(self):
        return self._now_s


def simulate(coroutine):
    with asyncio.Runner(loop_factory=SimulatedLoop) as runner:
        return runner.run(coroutine)


def simulated_now():
    return round(asyncio.get_running_loop().time() * 1e9)


def freeze(duration_s):
    asyncio.get_running_loop()._now_s += duration_s
