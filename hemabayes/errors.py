"""The exception family for faults in input, and the package's warning."""

import difflib
import re
import sys
import warnings
from collections.abc import Iterable
from numbers import Real
from pathlib import Path
from typing import Any


class InputError(ValueError):
    """A fault in what the user gave. The message says where, what, and how to mend it."""


class ModelError(InputError):
    """A fault in a model file or a prior."""


class DataError(InputError):
    """A fault in counts, a sample sheet or a data set."""


class LimitError(InputError):
    """Input beyond a stated limit."""


class HemabayesWarning(UserWarning):
    """A caveat about data or a result that a reader of the numbers needs to know."""


def warn(message: str) -> None:
    """Issue a caveat, attributed to the first caller outside this package."""
    package = str(Path(__file__).parent)
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, HemabayesWarning, stacklevel=level)


def suggest(word: object, choices: Iterable[str]) -> str:
    """A sentence that offers the closest choice, or else lists them."""
    options = list(choices)
    if len(parts := re.split(r"\s*[,+]\s*", str(word))) > 1 and set(parts) <= set(options):
        return f"Give the names apart: {parts} in Python, or {','.join(parts)} in a command."
    by_lower = {option.lower(): option for option in options}
    close = difflib.get_close_matches(str(word).lower(), by_lower, n=1, cutoff=0.7)
    if close:
        return f"Did you mean {by_lower[close[0]]}?"
    return f"Choose from: {', '.join(options[:20])}{', ...' if len(options) > 20 else ''}."


def whole_number(name: str, value: object, least: int = 1) -> int:
    """`value` as an int, or an error that names the option."""
    try:
        if not isinstance(value, bool | str) and int(value) == value and int(value) >= least:  # type: ignore[call-overload]
            return int(value)  # type: ignore[call-overload]
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} is {value!r}. Give a whole number of at least {least}.")


def probability(name: str, value: object) -> float:
    """`value` as a float strictly between 0 and 1, or an error that names the option."""
    if isinstance(value, Real) and 0 < float(value) < 1:
        return float(value)
    raise InputError(f"{name} is {value!r}. Give a number between 0 and 1, such as 0.9.")


def require_kind(name: str, value: object, kind: Any, wanted: str) -> None:
    """Refuse an argument that is not an instance of `kind`. `wanted` says in words what to give."""
    if not isinstance(value, kind):
        raise InputError(f"{name} cannot be a {type(value).__name__}. Give {wanted}.")
