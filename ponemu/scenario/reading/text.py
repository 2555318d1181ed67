"""Reads text files, in whichever encoding they were saved."""

import json
import re
from pathlib import Path
from typing import NamedTuple

from ponemu.errors import InputError

MAX_FILE_BYTES = 2 * 2**20


class DecodedText(NamedTuple):
    """A file's text, and whether its encoding was guessed.

    Whatever cannot be decoded becomes U+FFFD, which does no harm in a comment.
    """

    content: str
    is_guessed: bool = False


def read_text(path: Path) -> DecodedText:
    """Read UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, or else Windows-1252."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path}: too large; the limit is {MAX_FILE_BYTES // 2**20} MiB")
    encoding = json.detect_encoding(data)
    if encoding == "utf-8" and _looks_western(data):
        return DecodedText(data.decode("cp1252", errors="replace"), is_guessed=True)
    return DecodedText(data.decode(encoding, errors="replace"))


def _looks_western(data: bytes) -> bool:
    """Return whether bytes that are not UTF-8 look like Windows-1252.

    Its accents stand among plain letters, while other scripts' code pages give runs of high bytes.
    """
    has_no_utf8 = not data.isascii() and data.decode(errors="ignore").isascii()
    return has_no_utf8 and not re.search(rb"[\x80-\xff]{3}", data)
