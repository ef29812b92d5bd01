"""Fit the generated reference to this package, and warn if a public name is missing from it."""

import inspect
import re
from collections.abc import Iterator
from functools import cache
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging

import wfbridge

_NEVER_MADE = {"Distribution", "FirstPassage", "Fit", "Information"}  # by users
# What the docstrings name in other packages. A build has no network, so these get no link.
_FOREIGN = re.compile(r"(decimal|msprime|tskit)\.\w+|\w+(Error|Warning)")


def _public() -> Iterator[tuple[str, object]]:
    """Each public name, but for methods that one public class inherits from another."""
    for name in wfbridge.__all__:
        value = getattr(wfbridge, name)
        yield f"wfbridge.{name}", value
        if inspect.ismodule(value):
            members = set(value.__all__)
        else:
            members = {*dir(value), *getattr(value, "__dataclass_fields__", ())}
            if value.__base__.__name__ in wfbridge.__all__:
                members -= set(dir(value.__base__))
        for member in sorted(m for m in members if not m.startswith("_")):
            yield f"wfbridge.{name}.{member}", getattr(value, member, None)


@cache
def _arguments() -> set[str]:
    callables = (value for _, value in _public() if callable(value))
    return {name for value in callables for name in inspect.signature(value).parameters}


def _signature(
    app: Sphinx, kind: str, name: str, value: Any, options: Any, arguments: str | None, _: Any
) -> tuple[str | None, str | None]:
    """Most annotations are private aliases, so only a result's public class is shown."""
    if kind == "class":
        return "" if value.__name__ in _NEVER_MADE else arguments, None
    result = getattr(value, "__annotations__", {}).get("return", "")
    words = re.findall(r"\w+", str(result))
    for public in set(words) & set(wfbridge.__all__):
        return arguments, f"list[{public}]" if "list" in words else public
    return arguments, None


def _own_arguments(
    app: Sphinx, kind: str, name: str, value: Any, options: Any, lines: list[str]
) -> None:
    """Keep an argument from linking to a member of the same name, as `s` would to Population.s."""
    if kind in ("method", "function"):
        names = "|".join(inspect.signature(value).parameters)
        lines[:] = [re.sub(rf"(?<!`)`({names})`(?!`)", r"``\1``", line) for line in lines]


def _unlinked(
    app: Sphinx, env: BuildEnvironment, link: addnodes.pending_xref, text: nodes.Element
) -> nodes.Element | None:
    """An argument's name is plain code. Any other name that leads nowhere gets its warning."""
    target = link["reftarget"]
    known = target in _arguments() or target == "list" or _FOREIGN.fullmatch(target)
    return text if link.get("refdomain") == "py" and known else None


def _check_coverage(app: Sphinx, env: BuildEnvironment) -> None:
    for name, _ in _public():
        if name not in env.domains.python_domain.objects:
            logging.getLogger(__name__).warning("%s is missing from the reference", name)


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-signature", _signature)
    app.connect("autodoc-process-docstring", _own_arguments)
    app.connect("missing-reference", _unlinked)
    app.connect("env-check-consistency", _check_coverage)
