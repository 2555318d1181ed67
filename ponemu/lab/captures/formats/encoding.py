"""Text files as Windows and instruments encode them."""

import codecs


def encoding_of(start: bytes) -> str:
    """Guess the encoding of a file that is mostly ASCII from its first bytes."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start.count(0) > len(start) // 3:
        return "utf-16-le" if start[1::2].count(0) > start[0::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"  # the wrong code page can only garble a title, never a number
    return "utf-8-sig"


def decode(content: bytes) -> str:
    """Decode a text file's bytes in the encoding that they seem to have."""
    return content.decode(encoding_of(content), errors="replace")
