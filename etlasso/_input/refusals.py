"""Gathers what is wrong with the caller's data, so that one error lists it all."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Refusals:
    def __init__(self) -> None:
        self._errors: list[TypeError | ValueError] = []
        self._postponed: list[Callable[[], object]] = []

    def note(self, error: TypeError | ValueError) -> None:
        self._errors.append(error)

    @contextmanager
    def noting(self) -> Iterator[None]:
        """A refusal inside ends that block alone, and waits for `raise_any`."""
        try:
            yield
        except (TypeError, ValueError) as error:
            self.note(error)

    def postpone(self, check: Callable[[], object]) -> None:
        """For a check that the fit makes later in any case, as its first read of X does. It is run
        here only if the fit will not get so far."""
        self._postponed.append(check)

    def raise_any(self) -> None:
        if not self._errors:
            return
        for check in self._postponed:
            with self.noting():
                check()
        if len(self._errors) == 1:
            raise self._errors[0]
        kind = TypeError if isinstance(self._errors[0], TypeError) else ValueError
        lines = "".join(f"\n- {error}" for error in self._errors)
        raise kind(f"{len(self._errors)} things must be mended:{lines}")
