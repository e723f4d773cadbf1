"""Compressed files, unpacked no further than the size limit."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from bayes_smsn.files import size_limits
from em_reference.errors import InputError

_OPENERS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_UNREAD = {b"\x28\xb5\x2f\xfd": "Zstandard", b"7z\xbc\xaf": "7-Zip", b"Rar!": "RAR"}
_BESIDE_THE_TABLE = re.compile(
    r"__MACOSX/|(^|/)(\.|read_?me|licen[cs]e)|\.(md|pdf|docx?|html?)$|/$", re.IGNORECASE
)
_PIECE = 1 << 22


def _member(archive: zipfile.ZipFile) -> IO[bytes] | None:
    """The one table of a zip file, or None if the file is a workbook."""
    names = archive.namelist()
    if {"[Content_Types].xml", "mimetype", "xl/workbook.xml"} & set(names):
        return None
    if len(tables := [name for name in names if not _BESIDE_THE_TABLE.search(name)]) != 1:
        listed = ", ".join(map(repr, tables[:5])) or "no table"
        raise InputError(f"The archive holds {listed}. Unpack it, and give one table.")
    size_limits.check_bytes(archive.getinfo(tables[0]).file_size, "The unpacked file")
    return archive.open(tables[0])


def unpack(path: Path, head: bytes, target: Path) -> bool:
    """Write the content to `target`, if the file is compressed."""
    if kind := _UNREAD.get(head[:4]):
        raise InputError(
            f"The file is compressed by {kind}. Unpack it, or use gzip, bzip2, xz or zip."
        )
    try:
        with ExitStack() as stack:
            source = next(
                (opener(path) for magic, opener in _OPENERS.items() if re.match(magic, head)), None
            )
            if head.startswith(b"PK\x03\x04") and zipfile.is_zipfile(path):
                source = _member(stack.enter_context(zipfile.ZipFile(path)))
            if source is None:
                return False
            with source, target.open("wb") as out:
                while piece := source.read(_PIECE):
                    size_limits.check_bytes(out.tell() + len(piece), "The part unpacked so far")
                    out.write(piece)
    except (
        OSError,
        EOFError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        raise InputError(f"The compressed file cannot be unpacked: {error}.") from None
    return True
