"""Read a size history from a .pop file of Schraiber's sr, or a .coal file of Relate."""

import itertools
import math
import warnings
from types import SimpleNamespace

from .. import _compression, _files
from .._tables import text
from . import demes

UNITS = ("generations", "years", "diffusion")
_LARGEST = 2**26  # bytes; no more is read of a file that is something else
Steps = list[tuple[float, float]]  # generations ago, and the diploids from then back
_Row = tuple[int, list[str]]


def read(
    path: _files.FileName,
    group: str | None,
    unit: str | None,
    N: float | None,
    generation_time: float | None,
) -> Steps:
    """The options are those of `Population.read`."""
    name = _files.file_name(path)
    if unit not in (None, *UNITS):
        raise ValueError(f"`sizes_unit` must be one of {', '.join(UNITS)}, not {unit!r:.60}")
    try:
        with _compression.reading(name) as stream:
            lines, _ = text.decode(stream.read(_LARGEST), None)
        rows = [
            (k, line.split())
            for k, line in enumerate(lines, 1)
            if line.strip() and not text.is_comment(line)
        ]
        if rows and text.is_minus_infinity(rows[-1][1][-1]):
            if group is not None:
                raise ValueError("it is a file of sr, which has no groups to choose from")
            return _of_sr(rows, unit, N, generation_time)
        if len(rows) < 3 or len(rows[2][1]) != len(rows[1][1]) + 2:
            raise ValueError(
                "it is neither a .pop file of sr, whose last time is -Inf, nor a .coal file of"
                " Relate, which has a line of groups, a line of times and lines of rates"
            )
        if unit not in (None, "generations"):
            raise ValueError(f"it is a file of Relate, which counts generations and not {unit}")
        return _of_relate(rows, group)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def _number(cell: str, what: str, line: int) -> float:
    try:
        return -math.inf if text.is_minus_infinity(cell) else float(cell)
    except ValueError:
        raise ValueError(f"line {line}: {what} {cell!r:.40} is not a number") from None


def _scales(unit: str | None, N: float | None, years: float | None) -> tuple[float, float, float]:
    """What turns sr's sizes into diploids, its rates into those of a generation, and its times
    into generations."""
    if unit == "diffusion" and N is not None:
        return N, 1 / (2 * N), 2 * N
    if unit == "years" and years is not None:
        return 1, 1, 1 / years
    if unit == "generations":
        return 1, 1, 1
    if unit is None:
        raise ValueError(
            f"sr's files do not name their unit; give `sizes_unit`: {', '.join(UNITS)}"
        )
    raise ValueError(f"in {unit} it needs {'`N`' if unit == 'diffusion' else '`generation_time`'}")


def _of_sr(rows: list[_Row], unit: str | None, N: float | None, years: float | None) -> Steps:
    """Each row has the size at its oldest time, the rate of growth since, and that time."""
    (to_size, to_rate, to_time), steps, young = _scales(unit, N, years), Steps(), 0.0
    for line, cells in rows:
        if len(cells) != 3:
            raise ValueError(
                f"line {line}: sr has a size, a growth rate and a time, not {len(cells)} cells"
            )
        names = "the size", "the growth rate", "the time"
        size, rate, time = (_number(*pair, line) for pair in zip(cells, names, strict=True))
        size, rate, old = size * to_size, rate * to_rate, -time * to_time
        if not old > young:
            raise ValueError(f"line {line}: the times must be negative, and fall from line to line")
        growth = rate * (old - young) if rate else 0.0
        if not abs(growth) < 100:
            raise ValueError(
                f"line {line}: the size cannot grow at the rate {cells[1]} for so long"
            )
        if not 1 <= size < math.inf or (unit != "diffusion" and size < 2):
            raise ValueError(
                f"line {line}: {cells[0]} is no number of diploids; sizes that are relative to N go"
                " with `sizes_unit='diffusion'`"
            )
        epoch = SimpleNamespace(
            start_time=old, end_time=young, time_span=old - young, size_function="exponential"
        )
        epoch.start_size, epoch.end_size = size, size * math.exp(growth)
        steps, young = steps + demes.steps_of(epoch, 0.0), old
    return steps


def _of_relate(rows: list[_Row], group: str | None) -> Steps:
    """A rate of coalescence holds from its time back to the next, and is 1 / 2N."""
    (_, groups), (line, cells), *pairs = rows
    if (group is None and len(groups) > 1) or group not in (None, *groups):
        raise ValueError(
            f"`deme` must name one of its groups ({', '.join(groups):.200}), not {group!r:.60}"
        )
    times, number = (
        [_number(cell, "the time", line) for cell in cells],
        groups.index(group or groups[0]),
    )
    if times[0] != 0 or not all(a < b < math.inf for a, b in itertools.pairwise(times)):
        raise ValueError(f"line {line}: the times must start at 0 and rise")
    line, cells = next(((k, c[2:]) for k, c in pairs if c[:2] == [str(number)] * 2), (0, []))
    if len(cells) != len(times):
        raise ValueError(
            f"it lacks a line of {len(times)} rates that begins with {number} {number}"
        )
    rates = [_number(cell, "the rate", line) for cell in cells]
    if any(rate < 0 or rate > 0.5 for rate in rates) or not any(rate > 0 for rate in rates):
        raise ValueError(
            f"line {line}: the rates of coalescence must be from 0 to 0.5, and not all 0"
        )
    if gaps := [f"{time:g}" for time, rate in zip(times[:-1], rates, strict=False) if not rate > 0]:
        warnings.warn(
            f"Relate gives no rate for the epochs from {', '.join(gaps)} generations ago, so each"
            " takes the size of the nearest younger epoch that has one, or else of the next older",
            stacklevel=4,
        )
    steps = [(time, 0.5 / rate) for time, rate in zip(times, rates, strict=True) if rate > 0]
    return [(0.0, steps[0][1]), *steps[1:]]
