"""The loop's side of a lab's estimator: hands it values, waits no longer than is useful, and restarts it."""

import threading
import time
from statistics import median

from hil.bench.own.answer import Answer, OwnEstimate
from hil.bench.own.process import WorkerProcess
from hil.bench.own.worker import Order
from hil.errors import InputError
from hil.estimation import Estimate
from hil.grid.arrays import Complexes, Floats
from hil.grid.quantity import parse_quantity
from hil.grid.state import QuantityMap
from hil.inputs.units import format_duration
from hil.loop.deadline import Cause, EstimatorError

HANG_NS = 5 * 10**9
"""A call that takes this long on the wall clock is a hang."""

_GRACE_NS = 100_000_000  # beyond the deadline, for which the real clock's loop waits for a late estimate
_MOST_RESTARTS = 3  # in a row, with no answer in between
_TIMED_CALLS = 1000


class OwnEstimator:
    """On the real clock it is given `deadline_ns`, and restarts in the background. Virtual time waits for it."""

    def __init__(self, order: Order, deadline_ns: int | None) -> None:
        self._order = order
        self._measured = QuantityMap(order.grid, [parse_quantity(name) for name in order.quantities])
        self._is_real = deadline_ns is not None
        self._patience_ns = HANG_NS if deadline_ns is None else min(deadline_ns + _GRACE_NS, HANG_NS)
        self._waited_ns = 0
        self._hand_overs_ns: list[int] = []
        self._last: tuple[Complexes, Estimate] | None = None
        self._asked_ns: int | None = None  # of a call that is still unanswered
        self._down: tuple[Cause, str] | None = None
        self._restarts = self._fruitless_restarts = 0
        self._restarter: threading.Thread | None = None
        self._lock, self._closed = threading.Lock(), False
        self._process = WorkerProcess()
        try:
            self._process.build(order)
        except BaseException:
            self._process.close()
            raise

    def waited_ns(self) -> int:
        """How much of the real clock's time the class has taken so far."""
        return self._waited_ns if self._is_real else 0

    @property
    def notes(self) -> list[str]:
        notes = [f"Restarts of the estimator's process: {self._restarts}."] if self._restarts else []
        if self._is_real and self._hand_overs_ns:
            cost = format_duration(median(self._hand_overs_ns))
            notes.append(f"The estimate latency includes a median of {cost} for the hand-over to the class and back.")
        return notes

    def estimate(self, values: Complexes, sigma: Floats) -> Estimate:
        """The class sees each set once, though the loop may ask again with other sigmas."""
        if self._last is None or self._last[0] is not values:
            try:
                self._require_idle()
                answer = self._ask(values, sigma)
                self._last = values, OwnEstimate(self._order.method, self._measured, answer)
            except (EOFError, OSError):
                raise self._restart(Cause.ESTIMATOR_CRASHED, self._process.death()) from None
        return self._last[1]

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._process.kill()
        if self._restarter is not None:
            self._restarter.join()
        self._process.close()

    def _require_idle(self) -> None:
        if (down := self._down) is not None:
            raise EstimatorError(*down)
        if self._asked_ns is not None:
            if not self._process.connection.poll():
                raise self._unanswered(time.monotonic_ns() - self._asked_ns)
            self._process.connection.recv()  # too late to serve
            self._asked_ns, self._fruitless_restarts = None, 0

    def _ask(self, values: Complexes, sigma: Floats) -> Answer:
        connection, asked_ns = self._process.connection, time.monotonic_ns()
        connection.send_bytes(values.tobytes() + sigma.tobytes())
        if not connection.poll(self._patience_ns / 1e9):
            self._asked_ns = asked_ns
            self._waited_ns += self._patience_ns
            raise self._unanswered(self._patience_ns)
        answer, took_ns = connection.recv()
        self._waited_ns += took_ns
        self._fruitless_restarts = 0
        if len(self._hand_overs_ns) < _TIMED_CALLS:
            self._hand_overs_ns.append(time.monotonic_ns() - asked_ns - took_ns)
        if not isinstance(answer, Answer):
            raise EstimatorError(*answer)
        return answer

    def _unanswered(self, for_ns: int) -> EstimatorError:
        if for_ns >= HANG_NS:
            return self._restart(Cause.ESTIMATOR_HUNG, f"it gave no answer in {format_duration(HANG_NS)}")
        return EstimatorError(Cause.ESTIMATOR_HUNG, f"it has not answered for {format_duration(for_ns)}")

    def _restart(self, cause: Cause, what: str) -> EstimatorError:
        self._process.kill()
        self._asked_ns = None
        if self._fruitless_restarts == _MOST_RESTARTS:
            self._down = cause, f"{what}; after {_MOST_RESTARTS} restarts with no answer, it was given up"
            return EstimatorError(*self._down)
        self._restarts += 1
        self._fruitless_restarts += 1
        self._down = cause, f"{what}, and it is being restarted"
        self._restarter = threading.Thread(target=self._replace_process, args=(cause, what), daemon=True)
        self._restarter.start()
        if not self._is_real:
            self._restarter.join()
        return EstimatorError(cause, what)

    def _replace_process(self, cause: Cause, what: str) -> None:
        try:
            with self._lock:
                if self._closed:
                    return
                self._process.close()
                self._process = WorkerProcess()
            self._process.build(self._order)
            self._down = None
        except (InputError, OSError) as error:
            self._down = cause, f"{what}, and it could not be restarted: {error}"
