"""Files that are whole or absent, and that show any damage.

A checksum follows the last byte of the netCDF data, where other readers ignore it. It is checked
before the HDF5 library sees the file, since that can crash or hang on a damaged one.
"""

import hashlib
import os
import secrets
import shutil
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

_MARK = b"pymc-softbart sha256 "
_SEAL_LENGTH = len(_MARK) + 64
_BLOCK = 2**20


def _seal_of(file: BinaryIO, length: int) -> bytes:
    digest = hashlib.sha256()
    file.seek(0)
    for start in range(0, length, _BLOCK):
        digest.update(file.read(min(_BLOCK, length - start)))
    return _MARK + digest.hexdigest().encode()


def write_sealed(path: Path, content: BytesIO) -> None:
    """Put `content` and its checksum at `path`, or raise OSError and leave all as it was."""
    path = path.resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: its folder does not exist.")
    seal = _seal_of(content, content.seek(0, os.SEEK_END))
    temporary = path.with_name(f".softbart-{secrets.token_hex(8)}.partial")
    try:
        with temporary.open("xb") as file:
            file.writelines([content.getvalue(), seal])
            file.flush()
            os.fsync(file.fileno())
        if path.is_file():
            shutil.copymode(path, temporary)
        temporary.replace(path)
    except OSError as error:
        reason = f"{error.strerror}. Nothing was changed, so the fit can be saved elsewhere"
        raise OSError(error.errno, reason, str(path)) from error
    finally:
        with suppress(OSError):  # it has been moved, or was never made
            temporary.unlink()


def check_seal(path: Path) -> None:
    """Refuse a file that is not exactly as `write_sealed` left it."""
    with path.open("rb") as file:
        length = file.seek(max(path.stat().st_size - _SEAL_LENGTH, 0))
        seal = file.read()
        if not seal.startswith(_MARK):
            raise ValueError(
                f"{path} is damaged by being cut short, or was not written by `fit.save`. For a "
                "plain trace, use arviz.from_netcdf and psb.predict."
            )
        if seal != _seal_of(file, length):
            raise ValueError(f"{path} is damaged: it fails its checksum. Restore it from a copy.")
