"""Writing files so that an interruption or a full disk never leaves half of one."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` once the block has succeeded.

    Any `OSError` names `path`: that of a failed write has no name, or the temporary one.
    """
    target = Path(path)
    # The name is cut so that, with its prefix, it fits wherever the target's does.
    partial = target.parent / f".partial-{secrets.token_hex(4)}-{target.name[-56:]}"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        partial.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(target)) from error
    finally:
        with suppress(OSError):
            partial.unlink()
