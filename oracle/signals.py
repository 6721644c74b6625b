"""Ending tidily when the process is told to stop."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

_ENDINGS = [getattr(signal, n) for n in ("SIGTERM", "SIGHUP", "SIGQUIT") if hasattr(signal, n)]


@contextmanager
def exit_on_termination() -> Iterator[None]:
    """Turn SIGTERM, SIGHUP and SIGQUIT into `SystemExit`, so that children are ended first.

    The exit code is the shell's, 128 plus the signal. A signal that the program already handles
    or ignores, as under nohup, is left alone. Python takes signals in the main thread only.
    """
    main = threading.current_thread() is threading.main_thread()
    taken = [n for n in _ENDINGS if main and signal.getsignal(n) is signal.SIG_DFL]

    def leave(number: int, _: object) -> NoReturn:
        for other in taken:  # a closing terminal sends two, and the second must not cut in
            signal.signal(other, lambda *_: None)
        raise SystemExit(128 + number)

    for number in taken:
        signal.signal(number, leave)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
