"""Writing files so that a failure loses nothing."""

import os
import shutil
import uuid
from contextlib import suppress
from pathlib import Path


def write_atomically(path: Path, content: bytes, *, private: bool = False) -> None:
    """Put all of `content` at `path`, or leave what was there. A `private` file is for its owner alone."""
    path = Path(os.path.realpath(path))  # write through a link, as `open` would
    draft = path.with_name(f".eacop-{uuid.uuid4().hex}")
    mode = 0o600 if private else 0o666
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            if not private:
                with suppress(OSError):  # a new file, or a file system without modes
                    shutil.copymode(path, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
