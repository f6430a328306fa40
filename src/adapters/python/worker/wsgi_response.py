"""The response's side of PEP 3333: `start_response`, `write` and the iterable."""

import re
from collections.abc import Callable, Iterable
from types import TracebackType

from . import frames
from .wsgi_streams import FileWrapper

ExcInfo = tuple[type[BaseException], BaseException, TracebackType | None]

_is_status = re.compile(r"[2-9][0-9][0-9](?: [\t\x20-\x7e\x80-\xff]*)?").fullmatch
_is_name = re.compile(r"[!#$%&'*+\-.^_`|~0-9A-Za-z]+").fullmatch
_is_value = re.compile(r"[\t\x20-\x7e\x80-\xff]*").fullmatch
_is_length = re.compile(r"[ \t]*[0-9]+[ \t]*").fullmatch
# RFC 2616, 13.5.1.
_HOP_BY_HOP = {
    "connection",
    "keep-alive",
    "proxy-authenticate",
    "proxy-authorization",
    "te",
    "trailer",
    "trailers",
    "transfer-encoding",
    "upgrade",
}


class Response:
    """`send(head, body, last)` blocks while the client is behind. `head` is empty but for the first time."""

    def __init__(self, send: Callable[[bytes, bytes, bool], None], is_head: bool) -> None:
        self._send = send
        self._is_head = is_head
        self._called = False
        self._status = ""
        self._headers: list[tuple[str, str]] = []
        self._left: int | None = None
        self._head_sent = False
        self._complete = False

    def start_response(
        self, status: str, headers: list[tuple[str, str]], exc_info: ExcInfo | None = None
    ) -> Callable[[bytes], None]:
        if exc_info and exc_info[1] is not None:
            if self._head_sent:
                raise exc_info[1].with_traceback(exc_info[2])
        elif self._called:
            raise AssertionError("start_response() has been called before. A second call needs exc_info.")
        self._called = True
        self._status = ""
        if not isinstance(status, str) or not _is_status(status):
            raise ValueError(f"The status must be a str such as '200 OK', but got {status!r}.")
        self._headers = list(headers)
        self._left = _check_headers(self._headers)
        self._status = status
        return self.write

    def write(self, data: bytes) -> None:
        # More may follow, and the app may still fail, so this does not end the response.
        self._emit(_as_bytes(data), last=False)

    def send_iterable(self, body: Iterable[bytes]) -> None:
        if isinstance(body, FileWrapper):
            body.use_large_blocks()
        elif isinstance(body, list | tuple) and len(body) == 1 and not self._head_sent:
            self._measure(len(_as_bytes(body[0])))
        for item in body:
            data = _as_bytes(item)
            if not data:
                self._send(b"", b"", False)
                continue
            if isinstance(body, FileWrapper) and self._left is not None:
                data = data[: self._left]
            self._emit(data, last=self._bodyless() or (self._left is not None and len(data) >= self._left))
            if self._complete:
                return
        self._emit(b"", last=True)

    def _bodyless(self) -> bool:
        return self._is_head or self._status.startswith(("204", "304"))

    def _measure(self, size: int) -> None:
        # An answer to HEAD may tell the length of the body that it leaves out, but must not invent a zero.
        if self._left is None and not self._status.startswith(("204", "304")) and (size or not self._is_head):
            self._headers.append(("Content-Length", str(size)))
            self._left = size

    def _emit(self, data: bytes, last: bool) -> None:
        if self._complete:
            raise AssertionError("write() was called after the response had ended.")
        head = b""
        if not self._head_sent:
            if not self._status:
                raise AssertionError("The app must call start_response() before it gives its body.")
            code, reason = int(self._status[:3]), self._status[4:]
            start = {"type": "http.response.start", "status": code, "reason": reason, "headers": self._headers}
            head = frames.encode(start)
            self._head_sent = True
        excess = 0
        if self._bodyless():
            data = b""
        elif self._left is not None:
            excess = max(len(data) - self._left, 0)
            data = data[: self._left]
            self._left -= len(data)
        self._complete = last or excess > 0
        self._send(head, data, self._complete)
        if excess:
            raise ValueError(f"The body is longer than its Content-Length, so {excess} bytes were dropped.")


def _as_bytes(data: object) -> bytes:
    if isinstance(data, bytes):
        return data
    if isinstance(data, bytearray | memoryview):
        return bytes(data)
    raise TypeError(f"A body must be made of bytes, but got {type(data).__name__}. Return a list such as [b'text'].")


def _check_headers(headers: list[tuple[str, str]]) -> int | None:
    """Raises where the fault is made, as PEP 3333 asks. Gives the Content-Length."""
    length = None
    for name, value in headers:
        if not isinstance(name, str) or not _is_name(name):
            raise ValueError(f"A header's name must be a str without spaces, colons or line breaks: {name!r}.")
        if not isinstance(value, str) or not _is_value(value):
            raise ValueError(f"The value of {name} must be a latin-1 str without control characters: {value!r}.")
        lower = name.lower()
        if lower == "content-length":
            if length is not None or not _is_length(value):
                raise ValueError(f"Content-Length must be one whole number, given once, but got {value!r}.")
            length = int(value)
        elif lower in _HOP_BY_HOP:
            raise ValueError(f"The hop-by-hop header {name} is the server's. Leave it out.")
    return length
