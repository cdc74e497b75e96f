"""Text for the axes of plots."""


def literal(text: str) -> str:
    """A user's name for something must not be read as mathtext."""
    return text.replace("$", r"\$")


def time_label(name: str, unit: str) -> str:
    return f"{name} ({literal(unit)})"
