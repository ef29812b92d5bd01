"""The output of a scan, kept so that a run that was stopped in any way can go on.

While a scan runs, the rows of the table NAME go to NAME.partial. The journal, NAME.resume, has a
line of JSON that describes the input and the options, and then a line for each batch of loci that
has been written. That line holds the length and checksum of each table so far, so whatever a kill
or a power cut has left half written is found and done again.
"""

import contextlib
import hashlib
import json
import os
import shutil
import zlib
from collections.abc import Callable, Sequence
from typing import IO, Any, Self

from .. import _files, _signals, _system
from .._timeseries.readers.opening import File
from . import common

VERSION = 1
_KIND = "wfbridge unfinished scan"
_LARGEST_HASHED, _SAMPLED, _BLOCK = 2**28, 64, 2**20  # bytes, blocks and bytes

Description = dict[str, Any]  # of a run, by the names that a refusal uses


def side_files(name: str) -> tuple[str, str, str]:
    """For a table: its finished rows, the journal, and the draft of the whole file."""
    return f"{name}.partial", f"{name}.resume", f"{name}.draft"


def digest(file: File) -> str:
    """What changes when a file does. Of a large one that is its date, its size and some blocks."""
    status, found = os.stat(file.path), hashlib.sha256()
    starts = range(0, status.st_size, _BLOCK)
    if status.st_size > _LARGEST_HASHED and file.path == file.name:  # a pipe's copy has no date
        found.update(f"{status.st_size} {status.st_mtime_ns}".encode())
        starts = starts[:: len(starts) // _SAMPLED]
    with open(file.path, "rb") as stream:
        for start in starts:
            stream.seek(start)
            found.update(stream.read(_BLOCK))
    return found.hexdigest()


class _KeptTable:
    """The finished rows of the table `name`, with their length and checksum."""

    def __init__(self, name: str) -> None:
        self.name, (self.partial, _, self._draft) = name, side_files(name)
        self.mark = [0, 0]

    def append(self, text: bytes) -> list[int]:
        """Write after the `mark`, and return the new one."""
        with _files.open_bytes(self.partial, "a") as stream:
            stream.truncate(self.mark[0])
            stream.write(text)
        return [self.mark[0] + len(text), zlib.crc32(text, self.mark[1])]

    def reaches(self, mark: list[int]) -> bool:
        """Whether the file holds what a later mark says."""
        with contextlib.suppress(FileNotFoundError), open(self.partial, "rb") as stream:
            stream.seek(self.mark[0])
            text = stream.read(max(mark[0] - self.mark[0], 0))
            return mark == [self.mark[0] + len(text), zlib.crc32(text, self.mark[1])]
        return False

    def publish(self) -> None:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(self._draft)  # of a run that was killed just here
        with (
            open(self.partial, "rb") as rows,
            _files.atomic_write(self.name, "wb", self._draft) as out,
        ):
            shutil.copyfileobj(rows, out)


class Journal:
    """Keeps the rows of the tables `names`, for a run with this `description`.

    Use it in a `with` block. If that ends early the finished rows stay, and a note says where. An
    earlier run's files are untouched until this one has rows of its own.
    """

    def __init__(self, names: Sequence[str], description: Description) -> None:
        self._tables, self._name = list(map(_KeptTable, names)), side_files(names[0])[1]
        self._title = json.dumps(
            {"format": _KIND, "version": VERSION, "run": description}, default=repr
        )
        self._partials = " and ".join(table.partial for table in self._tables)
        self._stream: IO[bytes] | None = None
        self._done, self._begun = 0, False
        self.has_earlier_run = os.path.exists(self._name)

    def __enter__(self) -> Self:
        if self.has_earlier_run:
            start = json.dumps({"format": _KIND}).encode()[:-1]
            with open(self._name, "rb") as lines:
                foreign = [self._name] * (not start.startswith(lines.read(len(start))))
        else:
            foreign = [table.partial for table in self._tables if os.path.lexists(table.partial)]
        for name in foreign:
            raise ValueError(
                f"{name} is in the way of this scan's unfinished work; move or remove it"
            )
        if self.has_earlier_run:
            self._open()
        return self

    def _open(self) -> IO[bytes]:
        """The journal stays locked until this run ends, so that two runs cannot mix their rows."""
        if self._stream is None:
            stream = _files.open_bytes(self._name, "a")
            if not _system.lock(stream):
                stream.close()
                raise ValueError(f"another run is writing {self._tables[0].name}")
            self._stream = stream
        return self._stream

    def resume(self, replay: Callable[[Any], object]) -> tuple[int, dict[str, int]]:
        """Take up the earlier run: its number of finished loci, and its state after them. `replay`
        gets each of their points."""
        if not self.has_earlier_run:
            common.note(f"there is no {self._name}, so the scan starts from the beginning")
            return 0, {}
        done, state = 0, {}
        with open(self._name, "rb") as lines:
            if title := _parsed(lines.readline()):
                self._compare(title)
            end = lines.tell()
            while (
                title and (batch := _parsed(lines.readline())) and self._advance(batch.get("marks"))
            ):
                done, state, end = batch["loci"], batch["state"], lines.tell()
                for point in batch["points"]:
                    replay(point)
        if done:
            self._open().truncate(end)
            self._done, self._begun = done, True
        else:
            for table in self._tables:
                table.mark = [0, 0]
        common.note(f"going on after {done:,} finished loci in {self._partials}")
        return done, state

    def _compare(self, title: dict[str, Any]) -> None:
        old, new = (
            one.get("run", {}) | {"the journal's format": one.get("version")}
            for one in (title, json.loads(self._title))
        )
        if changed := [name for name in new | old if old.get(name) != new.get(name)]:
            raise ValueError(
                f"cannot resume {self._partials}: {' and '.join(changed)} changed since that run;"
                " leave out --resume to start again"
            )

    def _advance(self, marks: Any) -> bool:
        """Move to the marks of the next batch, if the tables hold it."""
        pairs = list(zip(self._tables, marks or (), strict=False))
        if len(pairs) < len(self._tables) or not all(table.reaches(mark) for table, mark in pairs):
            return False
        for table, mark in pairs:
            table.mark = mark
        return True

    def append(
        self, texts: Sequence[bytes], loci: int, state: dict[str, int], points: list[Any]
    ) -> None:
        """Add the text of so many `loci` to each table, and then record that it is there."""
        with _signals.deferred():
            if not self._begun:
                self._open().truncate(0)
                self._begun = True
                self._record(self._title)
            marks = [table.append(text) for table, text in zip(self._tables, texts, strict=True)]
            if loci:
                batch = {
                    "loci": self._done + loci,
                    "marks": marks,
                    "state": state,
                    "points": points,
                }
                self._record(json.dumps(batch))
            self._done += loci
            for table, mark in zip(self._tables, marks, strict=True):
                table.mark = mark

    def _record(self, line: str) -> None:
        self._open().write(f"{line}\n".encode())
        self._open().flush()

    def publish(self) -> None:
        """Put the whole tables in place."""
        for table in self._tables:
            table.publish()

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        with _signals.deferred():
            if failure and self._done:
                for table in self._tables:  # without a row that a full disk has cut
                    with contextlib.suppress(OSError):
                        os.truncate(table.partial, table.mark[0])
                common.note(
                    f"the rows of {self._done:,} finished loci are kept in {self._partials};"
                    f" --resume goes on from there, by the journal {self._name}"
                )
            elif self._begun:
                for name in *(table.partial for table in self._tables), self._name:
                    with contextlib.suppress(FileNotFoundError):
                        os.unlink(name)
            elif self.has_earlier_run:
                common.note(f"the earlier run's {self._partials} and {self._name} are untouched")
            if self._stream is not None:
                with contextlib.suppress(OSError):  # what it could not write has been reported
                    self._stream.close()


def _parsed(line: bytes) -> dict[str, Any] | None:
    """A line of the journal, or None if it was not finished."""
    with contextlib.suppress(ValueError):
        if line.endswith(b"\n") and isinstance(found := json.loads(line), dict):
            return found
    return None
