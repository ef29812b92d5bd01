"""The tables of `wfbridge fit`: their text, and its way to a stream or through a journal."""

import contextlib
import csv
import io
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import IO, Any

from .. import _files
from .._timeseries.rows import Row
from . import common
from .journal import Description, Journal

_FORMATS = {"log_likelihood": ".4f", "likelihood_ratio": ".3f", "p_value": ".3g", "time": ".7g"}
_FORMATS |= {"change_ratio": ".3f", "change_p_value": ".3g", "n": ".10g", "frequency": ".6g"}
_FORMATS |= {"mode_ratio": ".3f", "mode_p_value": ".3g", "log_prior": ".4f"}
_BATCH_BYTES, _BATCH_SECONDS = 2**16, 0.5


def _cell(column: str, value: Any, digits: int) -> str:
    if isinstance(value, float) and "age" not in column:
        return format(
            value + 0.0, ".2g" if column.startswith("se_") else _FORMATS.get(column, f".{digits}g")
        )
    if value is None or value == "":
        return "NA"
    if isinstance(value, str):
        # Without the apostrophe, a spreadsheet would run such a name as a formula.
        return "'" * value.startswith(("=", "+", "-", "@", "'")) + value
    return (
        str(value) if isinstance(value, int) else f"{float(f'{value:.{digits}g}'):.12g}"
    )  # no exponent


def _text(rows: Iterable[Iterable[str]]) -> bytes:
    csv.writer(buffer := io.StringIO(), delimiter="\t", lineterminator="\n").writerows(rows)
    return buffer.getvalue().encode()


def _is_file(name: str) -> bool:
    return name != "-" and _files.is_replaceable(name)


def check(names: Sequence[str], resume: bool) -> None:
    """Refuse, before any work, tables that could not be written or resumed."""
    if resume and not all(map(_is_file, names)):
        raise ValueError("--resume needs -o, and any --trajectory or --surface, to name a file")
    for name in names:
        if name != "-":
            _files.check_writable(name)


class Tables:
    """Writes each locus's rows, a batch at a time. A header waits for the first batch.

    `outputs` has the stream of each table, or None for those that go through the `journal`.
    """

    def __init__(
        self,
        columns: Sequence[Sequence[str]],
        outputs: Sequence[IO[bytes] | None],
        journal: Journal | None,
    ) -> None:
        self._columns, self.outputs, self.journal = columns, outputs, journal
        self._texts = [bytearray(_text([names])) for names in columns]
        self._loci, self._state, self._points = 0, dict[str, int](), list[Any]()
        self._due = time.monotonic() + _BATCH_SECONDS

    def add(
        self, rows: Sequence[Iterable[Row]], state: dict[str, int], point: Any, last: bool
    ) -> None:
        """A locus's rows for each table, and the `state` and any `point` that the journal is to
        keep. `last` says that the next locus will take a while."""
        for text, columns, own in zip(self._texts, self._columns, rows, strict=True):
            digits = 7 if "log_prior" in columns else 4  # the points of a grid must stay distinct
            text += _text([_cell(name, row.get(name), digits) for name in columns] for row in own)
        self._loci, self._state = self._loci + 1, state
        self._points += [point] * (point is not None)
        if last or len(self._texts[0]) > _BATCH_BYTES or time.monotonic() > self._due:
            self.flush()

    def flush(self) -> None:
        pairs = list(zip(self.outputs, self._texts, strict=True))
        if self.journal:
            kept = [bytes(text) for stream, text in pairs if stream is None]
            self.journal.append(kept, self._loci, self._state, self._points)
        for stream, text in pairs:
            if stream is not None:
                stream.write(text)
                stream.flush()
            text.clear()
        self._loci, self._points, self._due = 0, [], time.monotonic() + _BATCH_SECONDS

    def resume(self, replay: Callable[[Any], object]) -> tuple[int, dict[str, int]]:
        """Take up an earlier run: its number of finished loci, and its state after them. `replay`
        gets each of their points."""
        done, state = self.journal.resume(replay) if self.journal else (0, {})
        for text in self._texts if done else ():
            text.clear()  # the header is there
        return done, state


@contextlib.contextmanager
def opened(
    names: Sequence[str],
    columns: Sequence[Sequence[str]],
    describe: Callable[[], Description],
    later: contextlib.ExitStack,
) -> Iterator[Tables]:
    """The tables with these `names`, which are put in place when the block succeeds.

    If the first is a file, the rows of a stopped run are kept, until `later` closes without an
    error.
    """
    kept = [name for name in names if _is_file(names[0]) and _is_file(name)]
    journal = later.enter_context(Journal(kept, describe())) if kept else None
    with contextlib.ExitStack() as stack:
        outputs = [None if n in kept else stack.enter_context(common.output(n)) for n in names]
        yield (tables := Tables(columns, outputs, journal))
        tables.flush()
    if journal:
        journal.publish()
