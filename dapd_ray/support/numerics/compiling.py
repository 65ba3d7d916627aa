"""A clock that stands still while kernels are compiled or loaded, which is start-up."""

import threading
import time


class _Pauses(threading.local):
    """Those of one thread. numba takes its lock again while it holds it."""

    seconds = 0.0
    depth = 0
    begun = 0.0


_pauses = _Pauses()


def working_clock() -> float:
    return time.perf_counter() - _pauses.seconds


def compile_seconds() -> float:
    """All that this thread has spent, or has been told of."""
    return _pauses.seconds


def note_compiling_elsewhere(seconds: float) -> None:
    """This thread has waited so long for another process's compiler."""
    _pauses.seconds += seconds


def listen_to_numba() -> None:
    from numba.core import event

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, happening: object) -> None:
            if not _pauses.depth:
                _pauses.begun = time.perf_counter()
            _pauses.depth += 1

        def on_end(self, happening: object) -> None:
            _pauses.depth -= 1
            if not _pauses.depth:
                _pauses.seconds += time.perf_counter() - _pauses.begun

    event.register("numba:compiler_lock", Listener())
