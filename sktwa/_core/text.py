"""Users' text, times and p-values, as the pictures, the report and the terminal write them.

Only the standard library is imported, since ``sktwa --help`` loads this module.
"""

_LEAST_P = 1e-4


def printable(text: object) -> str:
    """Spell out line breaks, escape sequences and other characters that cannot be shown."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in str(text))


def count(number: int, noun: str) -> str:
    """Return "1 lead" or "2 leads"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def clock(time_s: float, decimals: int = 0) -> str:
    """Write seconds from the start of a recording as h:mm:ss."""
    minutes, seconds = divmod(round(abs(time_s), decimals), 60)
    hours, minutes = divmod(int(minutes), 60)
    sign = "−" if round(time_s, decimals) < 0 else ""
    width = 3 + decimals if decimals else 2
    return f"{sign}{hours}:{minutes:02}:{seconds:0{width}.{decimals}f}"


def span(start_s: float, end_s: float) -> str:
    """Write a stretch of a recording."""
    return f"{clock(start_s)} to {clock(end_s)}"


def p_text(p_value: float) -> str:
    """Write a p-value as "p = 0.012" or "p < 0.0001"."""
    return f"p < {_LEAST_P:g}" if p_value < _LEAST_P else f"p = {p_value:.2g}"
