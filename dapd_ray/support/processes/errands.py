"""Work that stops to ask questions, and goes on when each is answered."""

import queue
import threading
from collections.abc import Callable
from typing import Any

Ask = Callable[[Any], Any]


class _AbandonedError(Exception):
    pass


class Errand:
    """It has a thread only so that the work can be plain code. The two never run at once."""

    def __init__(self, work: Callable[[Ask], Any]) -> None:
        self._answers: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._said: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=self._live, args=(work,), daemon=True).start()

    def resume(self, answer: Any) -> Any:
        """Its next question, or its result. The first call begins it, whatever the answer."""
        self._answers.put(answer)
        if isinstance(said := self._said.get(), Exception):
            raise said
        return said

    def abandon(self) -> None:
        self._answers.put(_AbandonedError())

    def _ask(self, question: Any) -> Any:
        self._said.put(question)
        if isinstance(answer := self._answers.get(), _AbandonedError):
            raise answer
        return answer

    def _live(self, work: Callable[[Ask], Any]) -> None:
        self._answers.get()
        try:
            self._said.put(work(self._ask))
        except Exception as error:
            self._said.put(error)
