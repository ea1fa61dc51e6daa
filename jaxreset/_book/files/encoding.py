"""Getting at a text file's characters, through any compression and encoding."""

import bz2
import codecs
import gzip
import lzma
import re
from pathlib import Path
from typing import IO, Any

from jaxreset._book import advice, notices
from jaxreset._book.notices import Notice, Weight
from jaxreset._types.status import PricingError

_PACKERS: dict[bytes, Any] = {rb"\x1f\x8b": gzip.open, rb"BZh\d1AY": bz2.open, rb"\xfd7zXZ": lzma.open}
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_BLOCK = 1 << 20

STRAY_BYTES = "jaxreset.windows-1252"  # an error handler, for a UTF-8 file into which other text was pasted
codecs.register_error(
    STRAY_BYTES,
    lambda error: (error.object[error.start : error.end].decode("cp1252", "replace"), error.end),  # type: ignore[union-attr]
)


def unpacked(path: Path) -> IO[bytes]:
    with path.open("rb") as file:
        head = file.read(8)
    return next((opener for magic, opener in _PACKERS.items() if re.match(magic, head)), open)(path, "rb")


def named(encoding: str) -> str:
    try:
        b"a".decode(encoding, "replace")  # some codecs, such as hex, are not for text
        name = codecs.lookup(encoding).name
    except (LookupError, UnicodeError):
        raise PricingError(f"the encoding {encoding!r} is unknown: use one such as utf-8 or cp1252") from None
    return "utf-8-sig" if name == "utf-8" else name


def detect(path: Path, fallback: str | None) -> tuple[str, str, list[Notice]]:
    """The encoding, the handler for bytes that are not in it, and a notice if either is a guess."""
    with unpacked(path) as file:
        head = file.read(4096)
        if marked := next((name for mark, name in _MARKS.items() if head.startswith(mark)), None):
            return marked, "strict", []
        if head.count(0) > len(head) / 4:
            return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be", "strict", []
        file.seek(0)
        sound, stray, first = 0, 0, None
        while block := file.read(_BLOCK) + file.readline(_BLOCK):
            if not block.isascii():
                text = block.decode("utf-8", "ignore")
                lost = len(block) - len(text.encode())
                sound, stray = sound + len(text) - len(text.encode("ascii", "ignore")), stray + lost
                first = (file.tell() - len(block), block) if lost and not first else first
        encoding = "utf-8-sig" if head.startswith(codecs.BOM_UTF8) else "utf-8"
        if not first:
            return encoding, "strict", []
        if fallback:
            return named(fallback), "strict", []
        line = _line_of_first_fault(file, *first)
    remedy = f"If names look wrong, name the encoding, as with {advice.option(encoding='cp1251')}"
    if sound >= stray or encoding == "utf-8-sig":
        text = f"the file is UTF-8 but for {stray:,} stray byte{'s' * (stray > 1)}, read as Windows-1252. {remedy}"
        return encoding, STRAY_BYTES, [notices.about([line], text, Weight.LEFT_OUT)]
    text = f"the file is not UTF-8, and was read as Windows-1252. {remedy}"
    return "cp1252", "strict", [notices.about([line], text, Weight.LEFT_OUT)]


def _line_of_first_fault(file: IO[bytes], start: int, block: bytes) -> int:
    file.seek(0)
    before = sum(file.read(min(_BLOCK, start - offset)).count(b"\n") for offset in range(0, start, _BLOCK))
    return before + block.decode("utf-8", "replace").partition("\ufffd")[0].count("\n") + 1
