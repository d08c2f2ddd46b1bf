"""Run a command, and turn whatever goes wrong into one line and an exit status."""

import importlib
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from ._parser import make_parser
from ._text import say

FAILED, INTERRUPTED, PIPE_CLOSED = 1, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the ``sktwa`` command, and return its exit status.

    Examples
    --------
    >>> main(["compare", "no-such-folder"])
    1
    """
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = make_parser().parse_args(argv)
    try:
        command = importlib.import_module(f"._{arguments.command}", __package__)
        with warnings.catch_warnings(), _stopping_as_on_ctrl_c():
            warnings.filterwarnings("default", category=UserWarning)
            # What joblib says of the tasks that Ctrl-C cuts short.
            warnings.filterwarnings("ignore", ".*tasks.*(cancelled|not used)")
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            succeeded = command.run(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        say("interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes once more as it exits, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    except (OSError, ValueError, TypeError) as error:
        say(f"error: {error}")
        return FAILED
    except Exception as error:
        say(f"error: unexpected {type(error).__name__}: {error}")
        return FAILED
    return 0 if succeeded else FAILED


@contextmanager
def _stopping_as_on_ctrl_c() -> Iterator[None]:
    """Keep the finished rows also when a scheduler ends the job, or the terminal closes."""
    with ExitStack() as undo:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
                if signal.getsignal(number) == signal.SIG_DFL:  # nohup must go on ignoring it
                    signal.signal(number, signal.default_int_handler)
                    undo.callback(signal.signal, number, signal.SIG_DFL)
        yield
