"""Folders for what omrel's own problems write, which nobody is going to read."""

import shutil
import tempfile
import uuid
import weakref
from contextvars import ContextVar
from pathlib import Path

# A worker that is killed cannot tidy up, so its scratch folders lie within its own.
worker_folder: ContextVar[str | None] = ContextVar("worker_folder", default=None)


def scratch_folder() -> str:
    """Return only a name: OpenMDAO makes the folder if anything is to be written."""
    return str(Path(worker_folder.get() or tempfile.gettempdir(), f"omrel-{uuid.uuid4().hex}"))


def remove_with(owner: object, folder: str) -> None:
    weakref.finalize(owner, shutil.rmtree, folder, True)
