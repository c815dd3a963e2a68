"""The `lpctest` command. Nothing heavy is imported until the arguments have been parsed."""

import io
import os
import re
import sys
from collections.abc import Sequence

from lpctest.cli.messages import note
from lpctest.cli.parser import build_parser

# The library's messages name its arguments; here the user needs the flags.
_AS_FLAGS = [
    (r"lpctest\.options\(max_exact_rows=(\d+)\)", r"--max-exact-rows \1"),
    (r"method=None", "--method none"),
    (r"\b(nan_policy|n_projections|max_exact_rows|method)='?(\w+)'?", lambda m: f"--{m[1].replace('_', '-')} {m[2]}"),
    (r"^rng must be .*, not", "--seed must be a non-negative integer, not"),
    (r"^(\w+) must\b", lambda m: f"--{m[1].replace('_', '-')} must" if m[1] not in ("x", "y") else m[0]),
]


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    options = build_parser().parse_args(arguments)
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
    except (ValueError, TypeError, OSError, ImportError) as error:
        message = str(error)
        for pattern, flag in _AS_FLAGS:
            message = re.sub(pattern, flag, message)  # type: ignore[call-overload]
        note(message, "error")
        return 1
    return 0
