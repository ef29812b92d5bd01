"""Tables as people save them: any usual encoding, separator and way of writing numbers."""

import codecs
import csv
import math
import re
from collections.abc import Iterable, Iterator, Sequence

SEPARATORS = ("\t", ";", ",", " ")  # a space stands for any run of white space
MISSING = {"", "na", "n/a", "#n/a", "nan", ".", "-"}
LONGEST_TITLE = 1000  # lines in which to look for a header, or for the first row
Row = tuple[int, list[str]]  # the line's number, from 1, and its cells

_MARKS = (  # UTF-32 first, since its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a ZIP archive; save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook; save the sheet as CSV",
    b"\x1f\x8b": "compressed twice; unpack it first",
}
# Byte-order marks (of files joined together), zero-width spaces and the end-of-file mark of DOS.
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u2060\x1a"))
# A row that begins with a spreadsheet's error value is a faulty row, not a comment.
_COMMENT = re.compile(r'\s*"?#(?!DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!|##+[\t;,])')
_PLAIN = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,'\u2019 \xa0\u202f\u2009])\d{3}(\1\d{3})*([.,]\d*)?")
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")


def marked_encoding(data: bytes, given: str | None) -> str | None:
    """The encoding that the first bytes show, or else the one that was given."""
    encoding, head = (
        next((name for mark, name in _MARKS if data.startswith(mark)), given),
        data[:1000],
    )
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        "".encode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"{encoding!r} is not the name of a text encoding") from None
    return encoding


def visible(text: str) -> str:
    return text.translate(_INVISIBLE)


def decode(data: bytes, encoding: str | None) -> tuple[list[str], bool]:
    """The lines of a file, and whether its code page had to be assumed."""
    for magic, kind in _NOT_TEXT.items():
        if data.startswith(magic):
            raise ValueError(f"the file is {kind}")
    encoding, assumed = marked_encoding(data, encoding), False
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None:
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise ValueError(f"line {line}: the text is not valid {encoding}") from None
        # Digits and separators are the same in every code page; only names can differ.
        text, assumed = data.decode("cp1252", "backslashreplace"), True
    text = text.rstrip("\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"line {line}: a zero byte, so the file is damaged or is not text")
    return re.split(r"\r*\n|\r", visible(text)), assumed


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def rows(lines: Sequence[str], separator: str, skip: int = 0) -> Iterator[Row]:
    """The rows after the first `skip` lines, without comments, blank rows or empty last cells."""
    kept = ("" if is_comment(line) else line for line in lines[skip:])
    if separator == " ":
        kept = (" ".join(line.split()) for line in kept)
    # Strictly, so that a quotation mark left open cannot swallow the rows below it.
    reader = csv.reader(
        (line.rstrip(" ") + "\n" for line in kept),
        delimiter=separator,
        skipinitialspace=True,
        strict=True,
    )
    number = skip + 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield number, cells
            number = skip + reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {number}: cannot split it into cells ({error})") from None


def column_name(cell: str) -> str:
    return re.sub(r"[\s_.-]+", "_", cell.casefold()).strip("_#")


def label(cell: str) -> str:
    """A name, without the decimals that a spreadsheet may give a whole number."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", cell)


def has_row_numbers(header: Sequence[str], body: Sequence[Sequence[str]]) -> bool:
    """Whether each row begins with a number that the header does not name, as R writes them."""
    return (
        all(len(row) == len(header) + 1 and row[0].isdecimal() for row in body)
        and len({row[0] for row in body}) == len(body) > 0
    )


def split(line: str, separator: str) -> list[str]:
    """The cells of one line; none if it cannot be split so."""
    try:
        return [cell for _, row in rows([line], separator) for cell in row]
    except ValueError:
        return []


def headless(lines: Sequence[str]) -> tuple[str, Iterator[Row]]:
    """The separator and rows of a file of bare numbers, below any title."""
    first = None
    for skip, line in enumerate(lines[:LONGEST_TITLE]):
        # A row with a mistake in it is still data, and must not be passed over as a title.
        words = (
            []
            if is_comment(line)
            else re.findall(r'[^\s;"]+', re.sub(r",(?!\d+(\s|;|$))", " ", line))
        )
        numeric = sum(looks_numeric(word) or word.casefold() in MISSING for word in words)
        if (
            first is None
            and any(map(looks_numeric, words))
            and 2 * numeric >= max(len(words), min(2 * len(words), 3))
        ):
            first = skip
        # Where spaces separate cells, a comma is a decimal mark.
        for separator in ("\t", ";", ",", " ") if ", " in line else ("\t", ";", " ", ","):
            cells = split(line, separator)
            numbers = sum(is_number(cell) or is_minus_infinity(cell) for cell in cells)
            if len(cells) > 2 and 2 * numbers > len(cells):
                return separator, rows(lines, separator, skip if first is None else first)
    raise ValueError(
        "the file has no rows of numbers"
        if first is None
        else f"line {first + 1}: it is not a row of numbers"
    )


def looks_numeric(cell: str) -> bool:
    """Whether it is a number, or one as people adorn it: 8000BP, (8000), ~8000 or c.8000."""
    return bool(re.match(r"(?i)(ca?\.?)?\W*\d", cell))


def is_minus_infinity(cell: str) -> bool:
    return _clean(cell).casefold() in ("-inf", "-infinity")


def _clean(text: str) -> str:
    """Without a typeset minus sign, or the apostrophe with which spreadsheets mark text."""
    return text.replace("\u2212", "-").removeprefix("'")


def _readings(text: str) -> dict[str, float]:
    """What `text` means for each decimal mark under which it is a number."""
    text, meanings = _clean(text), {}
    grouped = _GROUPED.fullmatch(text)
    for mark, other in (".,", ",."):
        if grouped and grouped[1] != mark and not (grouped[3] or "").startswith(other):
            meanings[mark] = float(text.replace(grouped[1], "").replace(",", "."))
        elif other not in text and _PLAIN.fullmatch(text):
            meanings[mark] = float(text.replace(",", "."))
    return meanings


def is_number(text: str) -> bool:
    return bool(_readings(text))


class Numbers:
    """Reads the numeric `cells` of one file. 1.234 and 1,234 take their meaning from the others.

    `plain` says that a program wrote the file, so that a point alone is a decimal mark.
    """

    def __init__(
        self, cells: Iterable[str], separator: str, decimal: str | None, plain: bool = False
    ) -> None:
        self._readings = {text: _readings(text) for text in set(cells)}
        marks = {next(iter(found)) for found in self._readings.values() if len(found) == 1}
        if not marks and (separator == "," or (plain and "," not in "".join(self._readings))):
            marks = {"."}
        self._given = decimal
        self._mark = decimal or (marks.pop() if len(marks) == 1 else None)

    def meanings(self, text: str) -> dict[str, float]:
        """What any text could mean in this file, by the decimal mark."""
        return {mark: x for mark, x in _readings(text).items() if self._mark in (None, mark)}

    @property
    def mark(self) -> str | None:
        """The file's decimal mark, if that is clear."""
        return self._mark

    def __call__(self, text: str, what: str, line: int) -> float:
        found = self._readings[text]
        if self._mark is None and _AMBIGUOUS.fullmatch(_clean(text)):
            raise ValueError(
                f"line {line}: {what} {text!r} could mean {found['.']:g} or {found[',']:g};"
                " say which the decimal mark is, with `decimal='point'` or `decimal='comma'`"
            )
        value = found.get(self._mark or "", math.nan)
        if self._mark is None and found:
            value = next(iter(found.values()))
        if not math.isfinite(value):
            mark = f" with the decimal mark {self._given!r}" if self._given else ""
            problem = f"{text!r:.40} is not a number{mark}" if text else "is missing"
            raise ValueError(f"line {line}: {what} {problem}")
        return value
