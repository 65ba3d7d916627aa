"""The one place where a file's bytes become text."""

import codecs
import re
from dataclasses import dataclass, field
from pathlib import Path

from dapd_ray.io.options import ReadOptions
from dapd_ray.support.errors import InputError

# An Arrow array of text holds up to 2 GiB. Parquet has no such limit.
MAX_TEXT_BYTES = 2_000_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE = 1 << 16
COMPRESSED = {".gz": "gzip", ".bz2": "bz2", ".zst": "zstd", ".xz": "xz"}
_CHUNK = 1 << 24
# What reading a table takes in memory, for each byte of its text.
_BYTES_PER_BYTE = 12


@dataclass
class Reading:
    """One attempt to read a network: its options, and what it has to tell the user."""

    options: ReadOptions
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # These are errors only if a distance needs them.
    unreadable_coordinates: list[str] = field(default_factory=list)


def read_text(path: Path, reading: Reading) -> str:
    """The file's text, with every line ending as a newline."""
    try:
        if (size := path.stat().st_size) > MAX_TEXT_BYTES:
            raise InputError(
                f"{path}: {size:,} bytes is past the limit of {MAX_TEXT_BYTES:,} for text; "
                "save it as Parquet"
            )
        content = _unpacked(path) if path.suffix.lower() in COMPRESSED else path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror or f'it cannot be unpacked ({error})'}"
        ) from None
    text = _decode(content, path, reading).rstrip("\x1a\x00")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise InputError(f"{path}, line {line}: this is not a text file")
    if "\r" in text:
        text = re.sub(r"\r+\n|\r", "\n", text)
    return text.lstrip("\ufeff")


def _unpacked(path: Path) -> bytes:
    import lzma

    import pyarrow as pa

    from dapd_ray.support.processes.machine import free_memory_of_process

    codec = COMPRESSED[path.suffix.lower()]
    limit = int(min(MAX_TEXT_BYTES, free_memory_of_process() / _BYTES_PER_BYTE))
    content = bytearray()
    try:
        with lzma.open(path) if codec == "xz" else pa.input_stream(path, codec) as stream:
            while chunk := stream.read(_CHUNK):
                content += chunk
                if len(content) > limit:
                    raise InputError(
                        f"{path}: it unpacks to more than the {limit:,} bytes that fit"
                    )
    except (lzma.LZMAError, EOFError, pa.ArrowException) as error:
        raise OSError(str(error)) from None
    return bytes(content)


def read_utf8(path: Path) -> str:
    """For TOML, where a wrong guess at a code page would change names without a word."""
    reading = Reading(ReadOptions())
    text = read_text(path, reading)
    if reading.warnings:
        content = path.read_bytes().decode(errors="replace")
        line = content.count("\n", 0, content.find("\ufffd")) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8. Save the file as UTF-8")
    return text


def _decode(content: bytes, path: Path, reading: Reading) -> str:
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    encoding = marked or reading.options.encoding or _wide_encoding(content[:_SAMPLE])
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"--encoding {encoding} is not a known text encoding") from None
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        line = content.count(b"\n", 0, start) + 1
        if encoding or _mostly_utf8(content):
            cause = f"this is not valid {encoding or 'UTF-8, which the rest of the file is'}"
            raise InputError(f"{path}, line {line}: {cause}") from None
    encoding = _legacy_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeError:
        raise InputError(f"{path}, line {line}: this is not UTF-8; pass --encoding") from None
    example = text.split("\n", line)[line - 1].strip()[:60]
    reading.warnings.append(
        f"{path.name} is not UTF-8, and was read as {encoding}. If line {line} should not read "
        f"{example!r}, pass --encoding"
    )
    return text


def _mostly_utf8(content: bytes) -> bool:
    """Then a code page would garble every other name for the sake of a stray byte."""
    text = content[: 16 * _SAMPLE].decode(errors="replace")
    broken = text.count("\ufffd")
    return len(re.findall(r"[^\x00-\x7f]", text)) - broken > broken


def _wide_encoding(sample: bytes) -> str | None:
    """UTF-16 without a mark: the digits and separators leave every other byte zero."""
    even = sample[::2].count(0)
    odd = sample[1::2].count(0)
    if max(even, odd) > len(sample) / 8 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _legacy_encoding(content: bytes) -> str:
    # Western text has its accents one or two at a time; detectors misjudge such short samples.
    if re.search(rb"[\x80-\xff]{3}", content):
        from charset_normalizer import from_bytes

        if best := from_bytes(content[: 16 * _SAMPLE]).best():
            return best.encoding
    return "mac-roman" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", content) else "cp1252"
