"""The temperature and length units that ocean data come in."""

import re

from roaf.experiments.errors import UserError

# The pattern of each spelling, its kind, and (scale, offset) to °C or m.
KNOWN = (
    (r"(deg(ree)?s?|°|º)?(c|celsius|celcius|centigrade)|℃", "temperature", 1.0, 0.0),
    (r"(deg(ree)?s?|°|º)?(k|kelvins?)", "temperature", 1.0, -273.15),
    (r"(deg(ree)?s?|°|º)?(f|fahrenheit)|℉", "temperature", 5 / 9, -160 / 9),
    (r"m|met(er|re)s?", "length", 1.0, 0.0),
    (r"cm|centimet(er|re)s?", "length", 0.01, 0.0),
    (r"mm|millimet(er|re)s?", "length", 0.001, 0.0),
    (r"ft|feet|foot", "length", 0.3048, 0.0),
    (r"m/s|ms\^?-1", "speed", 1.0, 0.0),
    (r"cm/s|cms\^?-1", "speed", 0.01, 0.0),
)


def _plain(units: object) -> str:
    return re.sub(r"[\s_.]", "", str(units or "")).lower()


def recognise(units: object) -> tuple[str, float, float] | None:
    return next((row[1:] for row in KNOWN if re.fullmatch(row[0], _plain(units))), None)


def conversion(given: object, wanted: object, source: object) -> tuple[float, float] | None:
    """(scale, offset) with wanted = scale · given + offset, or None if that cannot be told."""
    a, b = recognise(given), recognise(wanted)
    if a is None or b is None:
        return (1.0, 0.0) if _plain(given) == _plain(wanted) != "" else None
    if a[0] != b[0]:
        raise UserError(
            f"{source} is in {given} ({a[0]}), but the samples are in {wanted} ({b[0]})"
        )
    return a[1] / b[1], (a[2] - b[2]) / b[1]
