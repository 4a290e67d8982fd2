"""Reading files: the one place that unpacks and decodes them."""

import bz2
import codecs
import gzip
import lzma
import re
import unicodedata
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hemabayes.errors import InputError, LimitError, warn
from hemabayes.files import PathLike

MAX_BYTES = 1_000_000_000
MAX_EXPANSION = 500
_HARMLESS_BYTES = 50_000_000
_BLOCK = 1 << 22

_UNPACKERS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def read_text(path: PathLike, *, encoding: str | None = None, max_bytes: int = MAX_BYTES) -> str:
    """The text of a file, without a byte-order mark and with every line ending as a line feed."""
    return decode(read_bytes(path, max_bytes=max_bytes), str(path), encoding)


def read_bytes(path: PathLike, *, max_bytes: int = MAX_BYTES) -> bytes:
    """The content of a file, unpacked if it is gzip, bzip2 or xz."""
    file = existing_file(path)
    blocks: list[bytes] = []
    try:
        packed, unpacked = file.stat().st_size, 0
        check_size(str(path), packed, packed, max_bytes)
        with file.open("rb") as raw:
            start = raw.peek(16)
            unpack = next((tool for mark, tool in _UNPACKERS.items() if re.match(mark, start)), None)
            stream = unpack(raw) if unpack else raw
            while block := stream.read(_BLOCK):
                unpacked += len(block)
                check_size(str(path), packed if unpack else unpacked, unpacked, max_bytes)
                blocks.append(block)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read: {reason}. Check that it is complete and readable.") from error
    return b"".join(blocks)


def existing_file(path: PathLike) -> Path:
    """`path`, or an error if there is no file there."""
    try:
        file = Path(path).expanduser()
        is_folder, exists = file.is_dir(), file.exists()
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{str(path)[:100]!r} cannot be opened. Give the name of a readable file.") from error
    if is_folder:
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if not exists:
        raise InputError(f"{path} does not exist. Check the name and the folder.")
    return file


def check_size(name: str, packed: int, unpacked: int, max_bytes: int) -> None:
    """Refuse content that is too large, or that expands as no real table does."""
    if unpacked > max_bytes:
        raise LimitError(f"{name} is larger than the limit of {max_bytes:,} bytes. Give a smaller file.")
    if unpacked > max(_HARMLESS_BYTES, MAX_EXPANSION * packed):
        raise LimitError(
            f"{name} unpacks to more than the limit of {MAX_EXPANSION} times its size. "
            "If it is a real table, unpack it first or save it as CSV."
        )


def decode(raw: bytes, name: str, encoding: str | None = None) -> str:
    """Decode by the byte-order mark, `encoding`, UTF-8, or at last Windows-1252 with a warning."""
    marked = next((codec for mark, codec in _MARKS.items() if raw.startswith(mark)), None)
    declared = marked or encoding or _unmarked_utf16(raw)
    try:
        text = raw.decode(declared or "utf-8")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        if declared:
            raise InputError(
                f"{name}, line {line}: this is not {declared} text. Save the file as UTF-8, "
                "or name its encoding with --encoding."
            ) from error
        text = _decode_legacy(raw, name, line, error.start)
    except (LookupError, UnicodeError) as error:
        raise InputError(f"{encoding!r} is not an encoding. Give one such as utf-8 or cp1252.") from error
    _refuse_binary(text, name)
    # macOS writes an accent as a separate character, and the same name would then differ between files.
    text = unicodedata.normalize("NFC", text)
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _unmarked_utf16(raw: bytes) -> str | None:
    start = raw[:400]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) <= len(start) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_legacy(raw: bytes, name: str, line: int, position: int) -> str:
    try:
        text = raw.decode("cp1252")
    except UnicodeDecodeError:
        text = raw.decode("latin-1")
    _refuse_binary(text, name)
    if not raw.decode("utf-8", "ignore").isascii():
        raise InputError(
            f"{name}, line {line}: this is not UTF-8, although other parts of the file are. "
            "Retype its special characters, or name the file's encoding with --encoding."
        )
    before = re.split(r"[\s,;]", text[max(0, position - 20) : position])[-1]
    after = re.split(r"[\t\r\n ,;]", text[position : position + 20])[0]
    warn(
        f"{name} is not UTF-8 and was read as Windows-1252, which gives {before + after!r} on line {line}. "
        "If that is wrong, save the file as UTF-8 or name its encoding with --encoding."
    )
    return text


def _refuse_binary(text: str, name: str) -> None:
    if "\0" in text:
        raise InputError(f"{name} is not a text file, or is damaged. Save it again as plain text in UTF-8.")
