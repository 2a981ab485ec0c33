"""The look of every picture."""

from contextlib import AbstractContextManager

import matplotlib


def style() -> AbstractContextManager[None]:
    return matplotlib.rc_context(
        {
            "font.size": 10,
            "axes.titlesize": 10,
            "figure.titlesize": 11,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "legend.frameon": False,
            "legend.fontsize": 9,
            "legend.handlelength": 3,
            "pdf.fonttype": 42,
        }
    )


def plain(text: object) -> str:
    """A user's text, kept from being read as mathematics."""
    return str(text).replace("$", r"\$")
