"""The `lpctest` command. Nothing heavy is imported until the arguments have been parsed."""

import io
import os
import sys
from collections.abc import Sequence

from lpctest.cli.messages import note, with_flags
from lpctest.cli.parser import parse_arguments


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A terminal shows what its own encoding can; a file or a pipe must keep every name whole.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    options = parse_arguments(arguments)
    try:
        from lpctest.cli.commands import run

        run(options)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        return 130
    except MemoryError:
        note("Out of memory. Use fewer rows or columns.", "error")
        return 1
    except (ValueError, TypeError, OSError, ImportError, RuntimeError) as error:
        note(with_flags(error), "error")
        return 1
    return 0
