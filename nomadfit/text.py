"""Text as editors and spreadsheets save it: UTF-8, UTF-16 or UTF-32, with any line ends."""

import codecs
import io
from typing import Any, Protocol

from nomadfit.errors import NomadfitError

_BLOCK = 1 << 16
_SNIFFED = 4
# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Without a mark, the zero bytes of the first ASCII characters give the encoding away.
_ZERO_PATTERNS = {
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
}


class Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


def open_text(binary_stream: Readable, source: str, *, replace: bool = False) -> io.TextIOWrapper:
    """Decode a stream, which need not be seekable, as it is read. Every line ends in "\\n".

    Bytes that cannot be decoded raise an error that names `source` and the line, or with `replace`
    become U+FFFD. Closing the result leaves `binary_stream` open.
    """
    recoded = io.BufferedReader(_AsUtf8(binary_stream, source, replace), _BLOCK)
    return io.TextIOWrapper(recoded, encoding="utf-8", newline=None)


def _encoding_of(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    return _ZERO_PATTERNS.get(tuple(byte == 0 for byte in head), "utf-8-sig")  # type: ignore[arg-type]


class _AsUtf8(io.RawIOBase):
    """Recodes a stream as valid UTF-8 without a byte-order mark, counting lines for messages."""

    def __init__(self, stream: Readable, source: str, replace: bool) -> None:
        head = b""
        while len(head) < _SNIFFED and (more := stream.read(_SNIFFED - len(head))):
            head += more
        self._stream, self._source, self._head = stream, source, head
        self._encoding = _encoding_of(head)
        self._decoder = codecs.getincrementaldecoder(self._encoding)(
            "replace" if replace else "strict"
        )
        self._ready = memoryview(b"")
        self._line = 1
        self._ended = False

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._ready and not self._ended:
            self._ready = memoryview(self._next_text().encode())
        size = min(len(buffer), len(self._ready))
        buffer[:size] = self._ready[:size]
        self._ready = self._ready[size:]
        return size

    def _next_text(self) -> str:
        block = self._stream.read(_BLOCK)
        self._ended = not block
        block, self._head = self._head + block, b""
        try:
            text = self._decoder.decode(block, self._ended)
        except UnicodeDecodeError as error:
            before = error.object[: error.start].decode(error.encoding, "replace")
            line = self._line + before.count("\n")
            raise NomadfitError(
                f"{self._source}, line {line}: byte 0x{error.object[error.start]:02x} is not "
                f"{error.encoding.upper()} text: save the file as UTF-8"
            ) from None
        if "\0" in text:
            raise NomadfitError(f"{self._source} holds binary data, not text: give a text file")
        self._line += text.count("\n")
        return text
