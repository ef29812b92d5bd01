"""Matrices that depend on a degree alone, shared among their owners and gone with the last."""

import weakref
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

_Table = TypeVar("_Table")
_MOST_RECENT = 24

# Without this, ten thousand series in a list would each set up and hold a copy.
_in_use: weakref.WeakValueDictionary[Hashable, Any] = weakref.WeakValueDictionary()


class Tables:
    """The tables that one owner has needed."""

    def __init__(self) -> None:
        self._held: dict[Hashable, Any] = {}
        self._recent: dict[Hashable, Any] = {}

    def get(self, make: Callable[..., _Table], *arguments: Hashable) -> _Table:
        key = make, arguments
        if key not in self._held:
            self._held[key] = _in_use[key] = _in_use.get(key) or make(*arguments)
        table: _Table = self._held[key]
        return table

    def recent(self, make: Callable[..., _Table], *arguments: Hashable) -> _Table:
        """As `get`, for a table that depends on a model, of which only the latest are held."""
        key = make, arguments
        table: _Table = self._recent.pop(key, None) or make(*arguments)
        self._recent[key] = table
        if len(self._recent) > _MOST_RECENT:
            del self._recent[next(iter(self._recent))]
        return table
