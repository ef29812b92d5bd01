"""How ranges, fitnesses, conditions and samples are written in an option or a table's cell."""

import argparse
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from .._sweeps.conditions import Condition, Count, Fitness, Frequency
from .._sweeps.samples import Wanted
from . import common

FITNESS = "[DEMES:]S[,H][@START[,END]]"
CONDITION = "[DEME:]LOW,HIGH[@AGO] or [DEME:]COPIES/CHROMOSOMES[@AGO]"
SAMPLES = "[DEME:]INDIVIDUALS[@AGO],..."

_Item = TypeVar("_Item")
_PARTS = re.compile(r"(?:([^:@]+):)?([^:@]+)(?:@([^:@]+))?")


def _numbers(text: str) -> list[float]:
    return [float(part) for part in re.split(r",|\.\.", text)]


@dataclass(frozen=True)
class Span:
    """An argparse type for a number, a range of two that are at most `greatest`, or one `word`."""

    greatest: float = math.inf
    word: str | None = None

    def __call__(self, text: str) -> float | tuple[float, float] | str:
        if text.lower() == self.word:
            return self.word
        try:
            low, *others = _numbers(text)
            if len(others) < 2:
                return (low, others[0]) if others else low
        except ValueError:
            pass
        word = f", or {self.word}" if self.word else ""
        raise argparse.ArgumentTypeError(
            f"must be a number or a range LOW,HIGH{word}, not {text!r}"
        )

    def could_be_range(self, text: str) -> bool:
        """Whether text with a comma makes sense as a range. 1,050 and 0,8 make none for `end`."""
        try:
            low, high = map(float, text.split(","))
        except ValueError:
            return False
        return low <= high <= self.greatest and not re.search(r",0\d", text)


def _items(
    texts: list[str], form: str, make: Callable[[str | None, str, str | None], _Item]
) -> list[_Item]:
    """`make` takes what stands before a colon, after it, and after an @."""
    items = []
    for text in texts or [""]:
        try:
            if (parts := _PARTS.fullmatch(text)) is None:
                raise ValueError("it has another shape")
            items.append(make(parts[1] and parts[1].strip(), parts[2], parts[3]))
        except (ValueError, argparse.ArgumentTypeError) as error:
            raise argparse.ArgumentTypeError(f"must be {form}, not {text!r}: {error}") from None
    return items


def _several(text: str) -> list[str]:
    """Items with spaces or semicolons between, so that a table's cell can hold more than one."""
    return re.sub(r"\s*([,:@/])\s*", r"\1", text).replace(";", " ").split()


def _fitness(demes: str | None, values: str, period: str | None) -> Fitness:
    numbers, times = _numbers(values), _numbers(period or "inf")
    if len(numbers) > 2 or len(times) > 2:
        raise ValueError("it has too many numbers")
    names = None if demes is None else tuple(re.split(r"[,+]", demes))
    return Fitness(*numbers, demes=names, start=times[0], end=[*times, 0.0][1])


def fitness(text: str) -> list[Fitness]:
    return _items(_several(text), FITNESS, _fitness)


def _condition(deme: str | None, values: str, ago: str | None) -> Condition:
    counted = "/" in values
    numbers = [float(part) for part in values.split("/")] if counted else _numbers(values)
    if len(numbers) != 2:
        raise ValueError("it needs two numbers")
    kind: type[Condition] = Count if counted else Frequency
    return kind(*numbers, deme=deme, ago=float(ago or 0))


def conditions(text: str) -> list[Condition]:
    return _items(_several(text), CONDITION, _condition)


def _sample(deme: str | None, count: str, ago: str | None) -> Wanted:
    return Wanted(common.whole_number(count), deme, None if ago is None else float(ago))


def samples(text: str) -> int | tuple[Wanted, ...]:
    """A number of individuals, or so many from each of some demes and times."""
    if not re.search("[:@]", text):
        return common.whole_number(text)
    texts = [item for part in _several(text) for item in part.split(",")]
    return tuple(_items(texts, SAMPLES, _sample))


def integer(text: str) -> int:
    """A whole number of either sign."""
    try:
        return -common.whole_number(text[1:]) if text[:1] == "-" else common.whole_number(text)
    except argparse.ArgumentTypeError:
        raise argparse.ArgumentTypeError(f"must be a whole number, not {text!r}") from None


def yes_or_no(text: str) -> bool:
    for answer, words in (True, "true|t|yes|y"), (False, "false|f|no|n"):
        if re.fullmatch(rf"(?i){words}|{answer:d}([.,]0*)?(e[-+]?0+)?", text):
            return answer
    raise argparse.ArgumentTypeError(f"must be true or false, or 1 or 0, not {text!r}")
