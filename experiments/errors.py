"""Errors as one line for the terminal."""

import difflib
import os
import traceback
from collections.abc import Iterable


class UserError(ValueError):
    """Something that the user can put right. Its message says what."""


def show_traceback(error: BaseException) -> None:
    if os.environ.get("ROAF_TRACEBACK"):
        traceback.print_exception(error)


def one_line(error: BaseException) -> str:
    """The first line of the message, with the type unless the message speaks for itself."""
    text = next((line.strip() for line in str(error).splitlines() if line.strip()), "")
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return text if isinstance(error, ValueError) and text else f"{type(error).__name__}: {text}"


def suggest(word: str, choices: Iterable[str]) -> str:
    names = sorted(choices)
    close = difflib.get_close_matches(word, names, 1)
    return f"did you mean {close[0]}?" if close else f"choose from {', '.join(names) or 'none'}"
