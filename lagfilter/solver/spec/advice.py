"""What to write in place of the habits that people bring from other languages and from paper."""

_COMPARISON = "there are no comparisons; step(a - b) is 1 where a ≥ b, and otherwise 0"
_RIGHT_SIDE = "write only the right-hand side, such as -k*x"
_NOISE = "leave the noise out of the expression, and give its variance as `noise`"
_LIBRARY = "write the function's name alone, as in exp(x)"
_FOR_TOKENS = {
    **dict.fromkeys(("<", ">", "!", "?", "if", "≤", "≥"), _COMPARISON),
    "=": _RIGHT_SIDE,
    "'": _RIGHT_SIDE,
    ")": "it closes no bracket",
    ",": "a decimal takes a point, as in 0.5",
    ";": "give one expression, with nothing after it",
    "#": "an expression takes no comment",
    "%": "there is no remainder; for an angle that is read modulo a turn, give the sensor a `wrap`",
    "|": "write abs(x)",
    **dict.fromkeys("−–—", "that is a typographic dash; type the keyboard's -"),
    **dict.fromkeys("·×∙⋅", "write * for a product"),
}
_FOR_NAMES = {
    "e": "write exp(x) for e^x",
    "ln": "write log(x), which is the natural logarithm",
    "log10": "write log(x)/log(10)",
    "log2": "write log(x)/log(2)",
    **dict.fromkeys(("pow", "power"), "write x^2 for pow(x, 2)"),
    **dict.fromkeys(("atan", "arctan"), "write atan2(x, 1)"),
    **dict.fromkeys(("asin", "arcsin"), "write atan2(x, sqrt(1 - x^2))"),
    **dict.fromkeys(("acos", "arccos"), "write atan2(sqrt(1 - x^2), x)"),
    "sinh": "write (exp(x) - exp(-x))/2",
    "cosh": "write (exp(x) + exp(-x))/2",
    "heaviside": "write step(x)",
    "delay": "write x(t - 1) for x as it was 1 ago",
    **dict.fromkeys(("np", "numpy", "math"), _LIBRARY),
    **dict.fromkeys(("dW", "noise", "randn"), _NOISE),
}
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"


def for_token(token: str) -> str | None:
    """The advice for a token that the grammar does not allow where it stands, if there is any."""
    return _FOR_TOKENS.get(token)


def for_name(name: str, text: str) -> str | None:
    """The advice for an unknown name in this `text`, if there is any better than the nearest known one."""
    if name[-1] in _SUPERSCRIPTS:
        return "write a power as x^2"
    if "=" in text and not any(sign in text for sign in ("<", ">", "!", "==")):
        return _RIGHT_SIDE
    return _FOR_NAMES.get(name)
