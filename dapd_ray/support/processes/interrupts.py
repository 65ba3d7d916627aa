"""Turns Ctrl-C and SIGTERM into a request to stop, so that the best point is still written."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class StopRequests:
    """Calling it says whether one has come. The third one stops at once."""

    def __init__(self) -> None:
        self._received: list[int] = []

    def __call__(self) -> bool:
        return bool(self._received)

    @property
    def urgent(self) -> bool:
        """Whoever sends SIGTERM usually sends SIGKILL a few seconds later."""
        return signal.SIGTERM in self._received

    def note(self, number: int, frame: object) -> None:
        self._received.append(number)
        # `make` and `timeout` pass on a signal that the whole group got anyway, so two may be one.
        if len(self._received) >= 3:
            raise KeyboardInterrupt


@contextmanager
def stop_requests() -> Iterator[StopRequests]:
    requests = StopRequests()
    numbers = [signal.SIGINT, signal.SIGTERM]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    previous = [signal.signal(number, requests.note) for number in numbers]
    try:
        yield requests
    finally:
        for number, handler in zip(numbers, previous, strict=True):
            signal.signal(number, handler)
