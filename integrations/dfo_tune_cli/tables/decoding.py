"""From a file's bytes to its text."""

import codecs
from contextlib import suppress
from pathlib import Path

from dfo_tune_cli.terminal import note

MAX_MEGABYTES = 100

_MARKS = {  # UTF-32's mark begins with UTF-16's, so it comes first.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an Excel 97 or encrypted workbook",
    b"\x1f\x8b": "compressed",
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp932", "gbk", "cp949", "cp950", "cp874", "mac_roman", "cp850"),
)
_STRAY_SHARE = 0.2
_HEAD = 65_536  # Bytes that hold the header.


def read_bytes(path: Path) -> bytes:
    limit, name = MAX_MEGABYTES * 10**6, repr(str(path))
    with path.open("rb") as file:  # A pipe has no size to ask for.
        data = b"" if path.stat().st_size > limit else file.read(limit + 1)
    if max(len(data), path.stat().st_size) > limit:
        raise ValueError(
            f"{name} is over the limit of {MAX_MEGABYTES} MB. Give a sample of its rows, or use "
            "dfo-tune from Python."
        )
    return data


def decode(data: bytes, name: str, target: str, encoding: str | None = None) -> str:
    """Give a file's text. A code page is not marked, so it is told by how it spells a name."""
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise ValueError(f"{name} is {kind}. Save the table as plain CSV or xlsx.")
    if (encoding := encoding or _marked_encoding(data)) is None:
        text = data.decode("utf-8", "replace")
        stray = text.count("\ufffd") - data.count("\ufffd".encode())
        # A code page's letters are seldom valid UTF-8, so where most are, the rest is damage.
        if stray <= (len(text) - len(text.encode("ascii", "ignore"))) * _STRAY_SHARE:
            if stray:
                note(f"{name} has {stray} byte(s) that are not UTF-8. They were replaced.")
            return _checked(text, name)
        encoding = _code_page(data, target)
        note(f"{name} is not UTF-8, and was read as {encoding}. --encoding sets another.")
    try:
        return _checked(data.decode(encoding), name)
    except LookupError:
        raise ValueError(f"Unknown encoding {encoding!r}. Give one such as cp1252.") from None
    except UnicodeDecodeError as error:
        raise ValueError(
            f"{name} is not valid {encoding} at byte {error.start}. Give the right --encoding."
        ) from None


def _checked(text: str, name: str) -> str:
    text = text.removeprefix("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        raise ValueError(f"{name} is not a text file. Save the table as a plain CSV file.")
    return text


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero that accompanies each digit and separator.
    even, odd = data[0:_HEAD:2].count(0), data[1:_HEAD:2].count(0)
    if max(even, odd) > len(data[:_HEAD]) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(data: bytes, target: str) -> str:
    def lacks_target(page: str) -> bool:
        return target.casefold() not in data[:_HEAD].decode(page, "replace").casefold()

    for page in sorted(_CODE_PAGES, key=lacks_target):
        with suppress(UnicodeDecodeError):
            data.decode(page)
            return page
    return "latin-1"
