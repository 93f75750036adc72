"""Text files, however they were saved."""

import codecs
import re
import warnings
from pathlib import Path

from neurosea.checks import MAX_FILE_BYTES
from neurosea_errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def anchored(name: str) -> str:
    """A file's absolute path, for workers that start in another folder. Any other name stays as it is."""
    return str(Path(name).absolute()) if ("." in name or "m2m" in name) and Path(name).exists() else name


def read_bytes(path: Path) -> bytes:
    """A file within the size limit."""
    if not path.exists() or path.is_dir():
        raise InputError(f"{path}: {'this is a folder' if path.is_dir() else 'there is no such file'}. Check the path.")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"{path}: it is over the limit of {MAX_FILE_BYTES // 10**6} MB. Split it.")
    return path.read_bytes()


def read_text(path: Path) -> str:
    """A file's text, with \\n for every kind of line end."""
    return decode(read_bytes(path), path)


def decode(data: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
        if "\0" not in text:
            warnings.warn(f"{path} is not Unicode, so letters outside ASCII are read as Windows-1252.", stacklevel=2)
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. Save it as CSV or .xlsx.")
    return re.sub(r"\r+\n|\r", "\n", text)
