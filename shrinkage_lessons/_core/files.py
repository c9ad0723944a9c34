"""What every reader and writer of files shares: limits, encodings and safe saving."""

import os
import secrets
import shutil
import zlib
from contextlib import suppress
from pathlib import Path
from zipfile import BadZipFile, ZipFile

BUNDLED = Path(__file__).parents[1] / "datasets" / "bundled"
# A file that is held whole in memory is measured in "bytes", and one that is read a
# piece at a time in "unpacked bytes". BLS's largest workbook has 13 million cells.
MOST = {"bytes": 10**8, "unpacked bytes": 10**9, "cells": 15 * 10**6, "columns": 16_384}
BAD_ZIP = (BadZipFile, zlib.error, EOFError, RuntimeError)  # the last: a password
# What spreadsheets save in. Given every encoding, chardet errs more on short tables.
_ENCODINGS = (
    "ascii utf-8 utf-8-sig utf-16 utf-16-le utf-16-be utf-32 cp1250 cp1251 cp1252 "
    "cp1253 cp1254 cp1255 cp1256 cp1257 cp874 cp932 gb18030 cp949 big5 mac-roman cp850"
)


def check(count: int, unit: str, name: str = "It") -> None:
    """Refuse a file past a limit."""
    if count > MOST[unit]:
        raise ValueError(
            f"{name} has more than {MOST[unit]:,} {unit}, which is the limit. Save "
            "only the rows and columns that you need, with no stray cell far away."
        )


def check_zip(archive: ZipFile, name: str = "It") -> None:
    """Go by the sizes that an archive declares, past which Python never unpacks."""
    check(sum(part.file_size for part in archive.infolist()), "unpacked bytes", name)


def encoding_of(content: bytes) -> str:
    """The name of the encoding that a text file is most likely in."""
    import chardet

    found = chardet.detect(
        content,
        max_bytes=len(content) + 1,
        include_encodings=_ENCODINGS.split(),
        compat_names=False,
    )["encoding"]
    if found is None:
        raise ValueError("It is neither text nor a workbook. Save it as CSV or .xlsx.")
    return found


def write_whole(path: Path, content: bytes, *, overwrite: bool) -> None:
    """Save ``content``. After any failure the old file is whole, and no stub remains.

    Without ``overwrite``, anything already at ``path`` raises ``FileExistsError``.
    """
    if overwrite:
        path = Path(os.path.realpath(path))  # a link keeps pointing at its file
    draft = path.with_name(f".{secrets.token_hex(8)}.part")
    claimed = False
    try:
        with draft.open("xb") as stream:
            if overwrite and path.exists():
                path.open("ab").close()  # a read-only file is refused, not replaced
                with suppress(OSError):  # some disks have no permissions to copy
                    shutil.copymode(path, draft)
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        if not overwrite:
            # Renaming replaces silently, and not every disk has hard links.
            path.touch(exist_ok=False)
            claimed = True
        draft.replace(path)
    except BaseException as error:
        if claimed and draft.exists():
            path.unlink()
        with suppress(OSError):
            draft.unlink()
        if isinstance(error, OSError) and error.errno:  # name the file, not its draft
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise
