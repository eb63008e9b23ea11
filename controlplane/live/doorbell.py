"""One descriptor that is readable when any of several is, and that can be muted cheaply."""

import selectors
from collections.abc import Iterable


class Doorbell:
    """It stays in the event loop for good, since adding and removing a reader there is slow."""

    def __init__(self, descriptors: Iterable[int]) -> None:
        self.muted = True
        self._any = selectors.DefaultSelector()
        for descriptor in descriptors:
            self._any.register(descriptor, selectors.EVENT_READ)
        self._any_descriptor = self._any.fileno()
        self._bell = selectors.DefaultSelector()

    def fileno(self) -> int:
        return self._bell.fileno()

    def toggle(self) -> None:
        self.muted = not self.muted
        if self.muted:
            self._bell.unregister(self._any_descriptor)
        else:
            self._bell.register(self._any_descriptor, selectors.EVENT_READ)

    def close(self) -> None:
        self._bell.close()
        self._any.close()
