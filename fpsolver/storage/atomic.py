"""Files that appear whole or not at all, and never replace another by accident."""

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def check_writable(path: str | os.PathLike[str], *, overwrite: bool) -> Path:
    """Raise now whatever would stop a later write to ``path``. Returns it with links resolved."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"cannot write {path}: the folder {Path(path).parent} does not exist; create it first"
        )
    if target.exists() and not target.is_file():
        raise IsADirectoryError(f"cannot write {path}: it is a folder or a device; name a file")
    if target.exists() and not overwrite:
        raise FileExistsError(
            f"{path} exists: choose another name, or replace it with --overwrite "
            "(overwrite=True in Python)"
        )
    if not os.access(target.parent, os.W_OK | os.X_OK):
        raise PermissionError(f"cannot write {path}: its folder is read-only; choose another")
    return target


@contextmanager
def atomic_write(path: str | os.PathLike[str], *, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary name to write to, which becomes ``path`` if the block succeeds."""
    target = check_writable(path, overwrite=overwrite)
    draft = target.with_name(f".fpsolver-{uuid.uuid4().hex[:12]}{target.suffix}")
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if overwrite:
            draft.replace(target)
            return
        try:
            target.hardlink_to(draft)  # unlike a rename, fails if the name was taken meanwhile
        except OSError:  # that, or a file system without hard links
            draft.replace(check_writable(path, overwrite=False))
    except OSError as error:
        if error.errno is None:  # one of ours, which says it all
            raise
        remedy = "free some space, or " * (error.errno in _FULL) + "choose another folder"
        failure = type(error)(f"cannot write {path}: {os.strerror(error.errno)}; {remedy}")
        failure.errno = error.errno
        raise failure from None
    finally:
        draft.unlink(missing_ok=True)
