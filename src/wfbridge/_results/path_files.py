"""The two files that hold paths, TSV and NPZ. Writers take the paths in chunks."""

import codecs
import contextlib
import csv
import io
import json
import os
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from tokenize import TokenError
from typing import IO, Any, cast

import numpy as np

from .. import _checks, _compression
from .._checks import Floats
from .._core.text import format_rows

FORMATS = ("tsv", "npz")
VERSION = 1
_KIND = "wfbridge paths"
_BLOCK = 2**16  # numbers turned into text at a time, so that the text stays in the cache
_LONGEST_TITLE = 200  # lets a foreign file be refused without reading it


@dataclass(frozen=True)
class Header:
    """What a file says beside its times and frequencies. `paths` is the number of rows."""

    paths: int
    first: int = 0
    seed: int | None = None
    parameters: dict[str, Any] = field(default_factory=dict)
    diagnostics: dict[str, Any] = field(default_factory=dict)


def choose_format(name: str, format: str | None) -> str:
    """The format asked for, or else the one that the file's name implies."""
    if format is not None:
        if format not in FORMATS:
            raise ValueError(f"format must be 'tsv' or 'npz', not {format!r:.60}")
        return format
    suffix = os.path.splitext(_compression.split(name)[0])[1].lower()
    if suffix in (".csv", ".npy", ".zip", ".xlsx", ".json", ".png", ".pdf"):
        raise ValueError(f"paths are saved as .tsv or .npz, not as {suffix} ({name})")
    return "npz" if suffix == ".npz" else "tsv"


def least_size(format: str, paths: int, points: int) -> int:
    """A lower bound, in bytes. In text, the first and last frequencies may well be short."""
    return paths * (8 * points if format == "npz" else 17 * max(points - 2, 0) + 4)


def write(
    stream: IO[bytes], format: str, header: Header, times: Floats, chunks: Iterable[Floats]
) -> None:
    """Write `header.paths` paths, holding only one chunk of rows at a time."""
    writer = _write_npz if format == "npz" else _write_tsv
    writer(stream, header, times, _blocks(chunks, header.paths, times.size))


def _blocks(chunks: Iterable[Floats], paths: int, points: int) -> Iterator[Floats]:
    rows = max(1, _BLOCK // points)
    seen = 0
    for chunk in chunks:
        seen += len(chunk)
        for row in range(0, len(chunk), rows):
            yield chunk[row : row + rows]
    if seen != paths:
        raise ValueError(f"expected {paths} paths to write, but got {seen}")


def _write_tsv(stream: IO[bytes], header: Header, times: Floats, blocks: Iterable[Floats]) -> None:
    lines = [f"# {_KIND} format {VERSION}\n"]
    lines += [f"# {key}: {json.dumps(value)}\n" for key, value in vars(header).items()]
    stream.write("".join(lines).encode() + b"path\t" + format_rows(times[np.newaxis]))
    number = header.first
    for block in blocks:
        stream.write(format_rows(block, first=number))
        number += len(block)
    stream.write(b"# end\n")  # without it, a file cut inside its last number would look whole


class _Forward:
    """A stream that cannot seek, so that zipfile treats files, pipes and devices alike."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.write, self.flush = stream.write, stream.flush


def _write_npz(stream: IO[bytes], header: Header, times: Floats, blocks: Iterable[Floats]) -> None:
    metadata = json.dumps({"format": _KIND, "version": VERSION, **vars(header)})
    layout = {"descr": "<f8", "fortran_order": False, "shape": (header.paths, times.size)}
    with zipfile.ZipFile(cast(IO[bytes], _Forward(stream)), "w") as archive:
        for name, array in ("metadata", np.array(metadata)), ("times", times):
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array)
        with archive.open(zipfile.ZipInfo("frequencies.npy"), "w", force_zip64=True) as member:
            np.lib.format.write_array_header_1_0(member, layout)
            for block in blocks:
                member.write(block.astype("<f8", copy=False).tobytes())


def read(name: str) -> tuple[Header, Floats, Floats]:
    """The header, times and frequencies of a file of either format, whatever its name."""
    with _compression.reading(name) as stream:
        start = cast(io.BufferedReader, stream).peek(4)[:4]
        if start.startswith(b"PK"):
            return _read_npz(stream if os.path.isfile(name) else io.BytesIO(stream.read()))
        wide = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        with io.TextIOWrapper(stream, "utf-16" if wide else "utf-8-sig", "replace") as text:
            return _read_tsv(text)


def _check_version(version: object) -> None:
    if _checks.count("the format version", version, 1) > VERSION:
        raise ValueError(
            f"it has format version {version}, and this wfbridge reads up to {VERSION}; upgrade it"
        )


def _header(fields: dict[str, Any]) -> Header:
    try:
        header = Header(**{key: fields[key] for key in vars(Header(0))})
    except KeyError as error:
        raise ValueError(f"it is cut short or damaged: its header lacks {error}") from None
    _checks.count("the number of paths", header.paths)
    _checks.count("first", header.first)
    return header


def _read_npz(stream: IO[bytes]) -> tuple[Header, Floats, Floats]:
    def member(archive: Any, name: str) -> Any:
        if name not in archive:
            raise ValueError(f"it is not a file of wfbridge paths: it has no array {name!r}")
        return archive[name]

    try:
        with np.load(stream, allow_pickle=False) as archive:
            text = str(member(archive, "metadata"))
            fields = json.loads(text) if text.startswith("{") else {}
            if fields.get("format") != _KIND:
                raise ValueError("it is not a file of wfbridge paths")
            _check_version(fields.get("version"))
            header = _header(fields)
            times, frequencies = member(archive, "times"), member(archive, "frequencies")
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, TokenError) as error:
        raise ValueError(f"it is cut short or damaged ({error})") from None
    if np.shape(frequencies)[:1] != (header.paths,):
        raise ValueError(f"it should hold {header.paths} paths, not {np.shape(frequencies)}")
    return header, times, frequencies


def _numbers(cells: list[str], line: int) -> Floats:
    try:
        return np.array(cells, dtype=np.float64)
    except ValueError as error:
        raise ValueError(f"line {line}: {error}") from None


def _bare(line: str) -> str:
    """`line` without the padding and the quotes that a spreadsheet adds."""
    if line.startswith('"'):
        with contextlib.suppress(csv.Error):
            line = "\t".join(next(csv.reader([line], delimiter="\t")))
    return line.strip()


def _read_tsv(text: IO[str]) -> tuple[Header, Floats, Floats]:
    title = re.fullmatch(rf"# {_KIND} format (\d+)", _bare(text.readline(_LONGEST_TITLE)))
    if title is None:
        raise ValueError(
            f"it is not a file of wfbridge paths: it does not begin with '# {_KIND} format'"
        )
    _check_version(int(title[1]))
    lines = ((number, line) for number, line in enumerate(map(_bare, text), 2) if line)

    fields = {}
    for number, line in lines:
        if not line.startswith("#"):
            break
        key, _, value = line[1:].strip().partition(":")
        if key in vars(Header(0)):
            try:
                fields[key] = json.loads(value)
            except (ValueError, RecursionError):
                raise ValueError(f"line {number} is cut short or damaged") from None
    else:
        raise ValueError("it is cut short: it ends before the table")
    header = _header(fields)
    label, *cells = line.split()
    if label != "path" or not cells:
        raise ValueError(f"line {number} must be 'path' and the times, between tabs: {line!r:.40}")
    times = _numbers(cells, number)
    return header, times, _read_rows(lines, header, times.size)


def _read_rows(lines: Iterator[tuple[int, str]], header: Header, points: int) -> Floats:
    _checks.fits_in_memory(header.paths * points, f"its {header.paths:,} paths")
    frequencies = np.empty((header.paths, points))
    row, ended = 0, False
    for number, line in lines:
        if line.startswith("#"):
            ended = ended or line == "# end"
            continue
        if ended or row == header.paths:
            raise ValueError(f"line {number} is beyond the {header.paths} paths of its header")
        label, *cells = line.split()
        if len(cells) != points:
            raise ValueError(
                f"line {number} is cut short or damaged: {len(cells)} values for {points} times"
            )
        if label != str(header.first + row):
            raise ValueError(f"line {number} must be path {header.first + row}, not {label!r:.30}")
        frequencies[row] = _numbers(cells, number)
        row += 1
    if row < header.paths:
        raise ValueError(f"it is cut short: it holds {row} of its {header.paths} paths")
    if not ended:
        raise ValueError("it is cut short: its last line, '# end', is missing")
    return frequencies
