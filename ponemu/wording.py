"""Phrases that messages, warnings and the report share."""


def counted(count: int, noun: str, form: str = "") -> str:
    """Return a count in the format `form`, with its noun in the plural where needed."""
    return f"{count:{form}} {noun}{'s' * (count != 1)}"
