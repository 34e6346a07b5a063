"""Read and write users' files: a failure names its cause, and leaves earlier files whole."""

import io
import json
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from swobs.designer.errors import InputError
from swobs.designer.io.text import open_input


def read_bytes(path: Path, limit: int = -1) -> bytes:
    """Return a file's content, or its first bytes."""
    with open_input(path) as file:
        return file.read(limit)


def read_text(path: Path) -> str:
    """Return the text of a file in UTF-8, -16 or -32, with any mark dropped and lines ended by LF.

    A legacy code page is refused, since nothing in a file tells which one it is.
    """
    content = read_bytes(path)
    encoding = json.detect_encoding(content)  # by the mark, or else by where the zero bytes are
    try:
        return io.StringIO(content.decode(encoding), newline=None).read().lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{path} is not UTF-8 text: line {line} has the byte {error.object[error.start]:#04x}. "
            "Save it as UTF-8."
        ) from None


def require_writable(path: Path) -> None:
    """Refuse now, before any long work, a path at which `replacing` is sure to fail."""
    try:
        if _is_stream(path) or _open_descriptor(path) is not None:
            return
        target = Path(os.path.realpath(path))
        if target.is_dir():
            raise InputError(f"{path} is a folder. Name a file to write.")
        folder = next(parent for parent in target.parents if parent.exists())
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"Cannot write {path}: {cause}. Name another file.") from None
    if not (folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)):
        raise InputError(
            f"Cannot write {path}: {folder} is not a folder that you may write to. "
            "Name another place."
        )


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` only if the block succeeds."""
    require_writable(path)
    try:
        if _is_stream(path):  # /dev/null must stay a device
            yield path
            return
        if (descriptor := _open_descriptor(path)) is not None:
            with tempfile.TemporaryDirectory() as folder:
                draft = Path(folder, path.name)
                yield draft
                with draft.open("rb") as source, open(descriptor, "wb", closefd=False) as stream:
                    shutil.copyfileobj(source, stream)
            return
        target = Path(os.path.realpath(path))
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.parent / f".{secrets.token_hex(6)}{target.suffix}"
        try:
            yield draft
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def write_text(path: Path, text: str) -> None:
    """Write a whole UTF-8 file, or nothing."""
    with atomic_write(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")


def write_together(texts: Mapping[Path, str]) -> None:
    """Write all these UTF-8 files or, after a failure or an interruption, leave all as they were.

    Every draft is written first. Then the old files are moved aside, before any new one is moved
    in. So not even a process that is killed leaves old and new files under their names together.
    """
    for path in texts:
        require_writable(path)
    token = secrets.token_hex(4)
    targets = {path: Path(os.path.realpath(path)) for path in texts if not _is_stream(path)}
    drafts, backups = (
        {
            path: target.with_name(f".{target.name}.{token}.{age}")
            for path, target in targets.items()
        }
        for age in ("new", "old")
    )
    installed: list[Path] = []
    try:
        for path, text in texts.items():
            draft = drafts.get(path, path)
            draft.parent.mkdir(parents=True, exist_ok=True)
            draft.write_text(text, encoding="utf-8", newline="\n")
        for path, target in targets.items():
            with suppress(FileNotFoundError):
                target.rename(backups[path])
        for path, target in targets.items():
            installed.append(target)
            drafts[path].replace(target)
    except BaseException as error:
        _remove([*installed, *drafts.values()])
        for each, backup in backups.items():
            with suppress(OSError):  # then it was not moved aside, or else it stays as the backup
                backup.rename(targets[each])
        if isinstance(error, OSError):
            raise InputError(f"Cannot write {path}: {error.strerror}.") from None
        raise
    _remove(backups.values())


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()


def _is_stream(path: Path) -> bool:
    return path.is_char_device() or path.is_fifo()


def _open_descriptor(path: Path) -> int | None:
    """Return the descriptor by which the shell has redirected output to this file, if it has.

    Replacing or reopening that file would lose what else is written to it.
    """
    numbered = path.name.isdecimal() and path.parent.resolve() == Path("/dev/fd").resolve()
    for descriptor in [int(path.name)] if numbered else [1, 2]:
        with suppress(OSError):
            if os.path.samestat(path.stat(), os.fstat(descriptor)):
                return descriptor
    return None
