"""One request to a WSGI app. `take` runs on the main thread, and all else on the request's own."""

from collections.abc import Callable, Iterable
from queue import SimpleQueue
from typing import cast

from . import frames
from .errors import ClientDisconnected
from .wsgi_response import Response
from .wsgi_streams import Input


class WsgiCall:
    def __init__(self, number: int, write: Callable[[bytes], None]) -> None:
        self.number = number
        self.gone = False
        self._write = write
        self._inbox: SimpleQueue[tuple[int, bytes]] = SimpleQueue()
        self._body_ended = False
        self._consumed = 0
        self._credits: SimpleQueue[int] = SimpleQueue()
        self._window = frames.WINDOW
        self._held = b""
        self._may_hold = False

    def take(self, kind: int, payload: bytes) -> None:
        if kind == frames.CREDIT:
            self._credits.put(int(payload))
        elif kind in (frames.BYTES, frames.LAST_BYTES):
            self._inbox.put((kind, payload))
        elif kind == frames.CLOSED:
            self._close()
        else:
            self._leave()

    def run(self, app: Callable[..., object], environ: dict[str, object]) -> None:
        environ["wsgi.input"] = Input(self._pull)
        environ["wsgi.url_scheme"] = environ["REQUEST_SCHEME"]
        response = Response(self._send, environ["REQUEST_METHOD"] == "HEAD")
        body = app(environ, response.start_response)
        # None of the app's code runs behind the end of a list, so that can leave in one write with DONE.
        self._may_hold = type(body) is list
        try:
            response.send_iterable(cast(Iterable[bytes], body))
        finally:
            if hasattr(body, "close"):
                body.close()

    def finish(self, outcome: bytes) -> None:
        self._write(self._held + frames.frame(frames.DONE, self.number, outcome))
        # For a thread of the app's own that still reads or writes.
        self._leave()

    def _close(self) -> None:
        self.gone = True
        self._credits.put(0)

    def _leave(self) -> None:
        self._close()
        self._inbox.put((frames.DISCONNECT, b""))

    def _pull(self) -> bytes:
        while not self._body_ended:
            if self._inbox.empty():
                self._give_credit(frames.STARVED)
            kind, piece = self._inbox.get()
            if kind == frames.DISCONNECT:
                # For the next read.
                self._inbox.put((kind, piece))
                raise ClientDisconnected
            self._body_ended = kind == frames.LAST_BYTES
            self._consumed += len(piece) + frames.FRAME_WEIGHT
            if self._consumed >= frames.CREDIT_STEP:
                self._give_credit(frames.CREDIT)
            if piece:
                return piece
        return b""

    def _give_credit(self, kind: int) -> None:
        self._write(frames.frame(kind, self.number, b"%d" % self._consumed))
        self._consumed = 0

    def _send(self, head: bytes, body: bytes, last: bool) -> None:
        if self.gone:
            raise ClientDisconnected
        if not (head or body or last):
            return
        data = b""
        if head:
            self._window -= len(head) + frames.FRAME_WEIGHT
            data = frames.frame(frames.MESSAGE, self.number, head)
        for kind, piece in frames.pieces(body, last):
            # The server gives no credit for a head that it has not seen.
            while self._window <= 0 and not data:
                self._window += self._credits.get()
                if self.gone:
                    raise ClientDisconnected
            self._window -= len(piece) + frames.FRAME_WEIGHT
            data += frames.frame(kind, self.number, piece)
            if kind == frames.LAST_BYTES and self._may_hold:
                self._held = data
            else:
                self._write(data)
            data = b""
