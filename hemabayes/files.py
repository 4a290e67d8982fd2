"""Writing files safely: never over an existing one unasked, and never half of one."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hemabayes.errors import InputError, require_kind

PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    require_kind("A path", path, str | os.PathLike, "it as text, such as 'results'")
    return Path(path)


def check_free(path: PathLike, overwrite: bool) -> Path:
    """Refuse a path that is taken or cannot be written, so that long work can fail before it starts."""
    target = as_path(path)
    folder = next(parent for parent in (*target.parents, Path()) if os.path.exists(parent))
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        fault = "is read-only" if folder.is_dir() else "is a file, not a folder"
        raise InputError(f"{target} cannot be written: {folder} {fault}. Choose another place.")
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give the name of a file to write.")
    if target.exists() and not overwrite:
        raise InputError(
            f"{target} already exists. Choose another name, or pass --overwrite (overwrite=True in Python)."
        )
    return target


@contextmanager
def writing(path: PathLike, overwrite: bool = False) -> Iterator[Path]:
    """Yield a temporary path that becomes `path` only if the block finishes."""
    target = check_free(path, overwrite)
    partial = target.with_name(f".{target.name}.{secrets.token_hex(4)}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        partial.replace(target)
    except OSError as error:
        raise InputError(f"{target} cannot be written: {error.strerror or error}. Choose another place.") from error
    finally:
        if partial.exists():
            partial.unlink()
