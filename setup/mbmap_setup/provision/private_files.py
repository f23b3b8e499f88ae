"""Files that only their owner can read, each replaced whole or not at all."""

import os
from pathlib import Path


def write_private(path: Path, content: str | bytes) -> bool:
    """True if the file has changed."""
    data = content.encode() if isinstance(content, str) else content
    private_folder(path.parent)
    if path.exists() and path.read_bytes() == data:
        return False
    draft = path.with_name(f".{path.name}.new")
    draft.unlink(missing_ok=True)
    with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    return True


def private_folder(path: Path) -> Path:
    path.mkdir(0o700, parents=True, exist_ok=True)
    return path
