"""Matrices that depend on a degree alone, shared among their owners and gone with the last."""

import weakref
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

_Table = TypeVar("_Table")

# Without this, ten thousand series in a list would each set up and hold a copy.
_in_use: weakref.WeakValueDictionary[Hashable, Any] = weakref.WeakValueDictionary()


class Tables:
    """The tables that one owner has needed."""

    def __init__(self) -> None:
        self._held: dict[Hashable, Any] = {}

    def get(self, make: Callable[..., _Table], *arguments: Hashable) -> _Table:
        key = make, arguments
        if key not in self._held:
            self._held[key] = _in_use[key] = _in_use.get(key) or make(*arguments)
        table: _Table = self._held[key]
        return table
