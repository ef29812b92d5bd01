"""Tables that live as long as the object that they were set up for."""

from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

_Tables = TypeVar("_Tables")


class Kept(Generic[_Tables]):
    """The latest set-up of its owner, so that drawing in chunks sets up once.

    It is no part of the owner's value: a pickle or a deep copy is empty.
    """

    __slots__ = ("_latest",)

    def __init__(self) -> None:
        self._latest: tuple[Hashable, _Tables] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Kept, ()

    def get(self, make: Callable[[], _Tables], key: Hashable = None) -> _Tables:
        """What `make` gave for this `key`, if that was the latest asked for."""
        latest = self._latest
        if latest is None or latest[0] != key:
            latest = self._latest = None  # the old tables can be large
            latest = self._latest = key, make()
        return latest[1]
