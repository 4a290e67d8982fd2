"""The `hemabayes` command. It parses arguments and calls the library."""

import io
import os
import shlex
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from hemabayes.cli.parser import build_parser
from hemabayes.errors import HemabayesWarning, InputError


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status: 2 for bad input, and 130 if interrupted."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    parser = build_parser()
    args, unknown = parser.parse_known_args(words)
    if unknown:
        hint = " A sample sheet goes after --samples." if getattr(args, "samples", "") is None else ""
        parser.error(f"unrecognized arguments: {' '.join(unknown)}.{hint} See hemabayes {args.command} --help.")
    args.typed = shlex.join(["hemabayes", *words])
    os.environ.setdefault("MPLBACKEND", "Agg")
    from hemabayes.cli import commands

    with warnings.catch_warnings():
        warnings.simplefilter("always", HemabayesWarning)
        warnings.showwarning = _printer(warnings.showwarning)
        try:
            getattr(commands, args.command)(args)
        except InputError as error:
            print(f"hemabayes {args.command}: {error}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            print("Interrupted. An ABC database keeps its finished generations, and resumes.", file=sys.stderr)
            return 130
    return 0


def _printer(usual: Any) -> Any:
    shown: set[str] = set()

    def show(message: Warning | str, category: type[Warning], *rest: Any, **options: Any) -> None:
        if not issubclass(category, HemabayesWarning):
            usual(message, category, *rest, **options)
        elif str(message) not in shown:
            shown.add(str(message))
            print(f"Warning: {message}", file=sys.stderr)

    return show
