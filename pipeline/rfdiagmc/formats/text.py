"""The one place where the bytes of a user's text file become text."""

import codecs
from pathlib import Path

from rfdiagmc.errors import InputError

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_ARCHIVES = (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"PK\x03\x04")
UNDECODABLE = "\ufffd"


def read_bytes(path: Path, max_bytes: int, head_only: bool = False) -> bytes:
    """The content of a file of at most `max_bytes`, or that much of the head of any file."""
    try:
        size = path.stat().st_size
        if head_only or size <= max_bytes:
            with path.open("rb") as file:
                # A pipe has no size, and asking a file for the limit would reserve all of it.
                content = file.read(max_bytes if head_only else size or max_bytes + 1)
            size = len(content)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if size > max_bytes:
        raise InputError(f"{path}: the file is larger than the limit of {max_bytes >> 20} MB")
    return content


def read_text(path: Path, max_bytes: int, head_only: bool = False) -> str:
    """The text of a file, with "\\n" line ends.

    A code page cannot be told from the bytes, so what is not UTF-8 becomes `UNDECODABLE`:
    harmless in a comment, and for the parser to refuse anywhere else.
    """
    content = read_bytes(path, max_bytes, head_only)
    text = content.decode(_encoding(content), errors="replace").lstrip("\ufeff")
    if "\0" in text:
        packed = content.startswith(_ARCHIVES)
        raise InputError(f"{path}: not a text file" + "; unpack it first" * packed)
    del content
    # Ctrl-Z is how DOS programs end a file.
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Unmarked UTF-16 of mostly ASCII text has a zero in every other byte.
    head = content[:256]
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) // 4:
        return "utf-16-be"
    return "utf-8"
