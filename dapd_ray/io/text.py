"""The one place where a file's bytes become text."""

import re
from pathlib import Path

from dapd_ray.support.errors import InputError

# An Arrow array of text holds up to 2 GiB. Parquet has no such limit.
MAX_TEXT_BYTES = 2_000_000_000
COMPRESSED = {".gz": "gzip", ".bz2": "bz2", ".zst": "zstd", ".xz": "xz"}
_CHUNK = 1 << 24
# What reading a table takes in memory, for each byte of its text.
_BYTES_PER_BYTE = 12
_NAME_IT = (
    "Save it as UTF-8, or name its encoding: --encoding cp1252 for Excel's CSV in western "
    "languages, or --encoding utf-16 for its Unicode Text"
)


def read_text(path: Path, encoding: str | None = None, cure: str = _NAME_IT) -> str:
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
    try:
        text = content.decode(encoding or "utf-8").rstrip("\x1a\x00")
    except LookupError:
        raise InputError(f"--encoding {encoding} is not a known text encoding") from None
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{path}, line {line}: this is not {encoding or 'UTF-8'}. {cure}"
        ) from None
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise InputError(f"{path}, line {line}: this is not text in {encoding or 'UTF-8'}. {cure}")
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
    """For TOML, which has no other encoding."""
    return read_text(path, cure="Save the file as UTF-8")
