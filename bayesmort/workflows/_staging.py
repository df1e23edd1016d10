"""One run at a time writes in a folder, and its files take their places together."""

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from bayesmort._errors import DataError

_STAGE = ".partial-results-"
# Without locks, a run shows that it is alive by touching this file in its stage.
_PULSE = "running"
_SECONDS_BETWEEN_PULSES, _SECONDS_TO_SEEM_DEAD = 2, 30
# A run that seems dead may only be suspended, so its files stay for much longer.
_SECONDS_TO_BE_ABANDONED = 7 * 24 * 3600


@contextmanager
def staging(out: Path) -> Iterator[Path]:
    """Claim `out`, and yield an empty, hidden folder in it, from which `swap` moves files."""
    with ExitStack() as stack:
        try:
            out.mkdir(parents=True, exist_ok=True)
            locked = stack.enter_context(_lock(out))
            stage = Path(tempfile.mkdtemp(prefix=_STAGE, dir=out))
            stack.callback(_remove, stage)
            for name in ("new", "old"):
                (stage / name).mkdir()
            if not locked:
                stack.enter_context(_pulsing(stage / _PULSE))
        except OSError as error:
            reason = "it is a file" if out.is_file() else error.strerror
            raise DataError(
                f"Cannot write results in {out} ({reason}). Give another folder as --out."
            ) from error
        _clear_other_stages(stage, locked)
        yield stage / "new"


def swap(out: Path, new: Path, arriving: Sequence[str], superseded: Sequence[str]) -> None:
    """Move files from `new` in order. All old ones leave first, so no crash can mix the two."""
    leaving = [name for name in (*superseded, *reversed(arriving)) if os.path.lexists(out / name)]
    moves = [(out / name, new.with_name("old") / name) for name in leaving]
    moves += [(new / name, out / name) for name in arriving]
    with _uninterrupted():
        for done, (source, target) in enumerate(moves):
            try:
                source.replace(target)
            except OSError:
                for origin, moved in reversed(moves[:done]):
                    moved.replace(origin)
                raise


@contextmanager
def _lock(out: Path) -> Iterator[bool]:
    """Yield whether the folder is locked. Windows and some network disks have no such locks."""
    with ExitStack() as stack:
        try:
            import fcntl

            handle = os.open(out, os.O_RDONLY)
            stack.callback(os.close, handle)
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            locked = True
        except BlockingIOError:
            raise DataError(f"Another run is writing in {out}. Give another --out.") from None
        except (ImportError, OSError):
            locked = False
        yield locked


@contextmanager
def _pulsing(pulse: Path) -> Iterator[None]:
    def beat() -> None:
        while not finished.wait(_SECONDS_BETWEEN_PULSES):
            with suppress(OSError):
                os.utime(pulse)

    pulse.touch()
    finished = threading.Event()
    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        finished.set()


def _clear_other_stages(own: Path, locked: bool) -> None:
    """Remove what killed runs left, and refuse to join a live one."""
    now = own.stat().st_mtime  # By the disk's clock, which may not be this machine's.
    for stage in set(own.parent.glob(f"{_STAGE}*")) - {own}:
        pulses = (stage / _PULSE).exists()
        try:
            silence = now - (stage / _PULSE if pulses else stage).stat().st_mtime
        except OSError:  # Its run has just ended.
            continue
        if pulses and silence < _SECONDS_TO_SEEM_DEAD:
            raise DataError(
                f"Another run is writing in {own.parent}. Give another --out, or, if that run was "
                f"killed, try again in {_SECONDS_TO_SEEM_DEAD} seconds."
            )
        if (locked and not pulses) or silence > _SECONDS_TO_BE_ABANDONED:
            _remove(stage)


def _remove(stage: Path) -> None:
    with _uninterrupted():
        shutil.rmtree(stage, ignore_errors=True)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and termination until the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: received.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if received:
        signal.raise_signal(received[0])
