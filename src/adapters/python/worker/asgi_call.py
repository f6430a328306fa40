"""`receive` and `send` for one request or websocket."""

import asyncio
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable

from . import frames
from .asgi_messages import Message, encode_message, to_bytes
from .errors import ClientDisconnected


class AsgiCall(ABC):
    """What both have in common: a window each way, and the wait for a change in either."""

    def __init__(self, number: int, write: Callable[[bytes, bool], None]) -> None:
        self.number = number
        self.gone = False
        self._write = write
        self._farewell: bytes | None = None
        self._inbox: deque[tuple[int, bytes]] = deque()
        self._consumed = 0
        self._window = frames.WINDOW
        self._waiters: list[asyncio.Future[None]] = []

    @abstractmethod
    async def receive(self) -> Message: ...

    @abstractmethod
    async def send(self, message: Message) -> None: ...

    def take(self, kind: int, payload: bytes) -> None:
        if kind == frames.CREDIT:
            self._window += int(payload)
        elif kind in (frames.DISCONNECT, frames.CANCEL):
            self.gone = True
            self._farewell = self._farewell or payload
        elif kind == frames.CLOSED:
            self.gone = True
        else:
            self._inbox.append((kind, payload))
        self._wake()

    def finish(self, outcome: bytes) -> None:
        self._write(frames.frame(frames.DONE, self.number, outcome), False)
        # For a task of the app's own that still receives or sends.
        self.take(frames.DISCONNECT, b"")

    def _wake(self) -> None:
        while self._waiters:
            waiter = self._waiters.pop(0)
            if not waiter.done():
                waiter.set_result(None)

    async def _change(self) -> None:
        waiter = asyncio.get_running_loop().create_future()
        self._waiters.append(waiter)
        try:
            await waiter
        finally:
            # An app that polls for a disconnect cancels a `receive` each time.
            if waiter in self._waiters:
                self._waiters.remove(waiter)

    def _next(self) -> tuple[int, bytes]:
        kind, payload = self._inbox.popleft()
        self._consumed += len(payload) + frames.FRAME_WEIGHT
        if self._consumed >= frames.CREDIT_STEP:
            self._give_credit(frames.CREDIT)
        return kind, payload

    def _give_credit(self, kind: int) -> None:
        self._write(frames.frame(kind, self.number, b"%d" % self._consumed), True)
        self._consumed = 0

    async def _room(self) -> None:
        while self._window <= 0:
            if self.gone:
                raise ClientDisconnected
            await self._change()

    def _put(self, kind: int, payload: bytes, urgent: bool = True) -> None:
        self._write(frames.frame(kind, self.number, payload), urgent)
        self._window -= len(payload) + frames.FRAME_WEIGHT

    async def _send_body(self, message: Message) -> None:
        body = to_bytes(message.get("body") or b"", "body")
        for kind, piece in frames.pieces(body, not message.get("more_body")):
            if self._window <= 0:
                await self._room()
            self._put(kind, piece)


class HttpCall(AsgiCall):
    _body_ended = False
    _has_trailers = False
    _complete = False
    _told_of_disconnect = False

    async def receive(self) -> Message:
        while not self._complete:
            if self._inbox:
                kind, body = self._next()
                self._body_ended = kind == frames.LAST_BYTES
                return {"type": "http.request", "body": body, "more_body": not self._body_ended}
            if self._farewell is not None or (self.gone and self._body_ended):
                self._told_of_disconnect = True
                break
            if not self._body_ended:
                self._give_credit(frames.STARVED)
            await self._change()
        return {"type": "http.disconnect"}

    async def send(self, message: Message) -> None:
        kind = message["type"]
        streaming = message.get("more_body")
        try:
            if self.gone:
                raise ClientDisconnected
            if self._complete:
                raise RuntimeError(f"Cannot send {kind!r} now: the response is complete.")
            if kind == "http.response.body":
                await self._send_body(message)
                ended = not (streaming or self._has_trailers)
            else:
                ended = await self._send_other(message)
        except ClientDisconnected:
            # A stream must be stopped. A whole response is dropped, as by uvicorn, so that its background tasks run.
            if streaming or self._told_of_disconnect:
                raise
            return
        if ended:
            self._complete = True
            self._wake()

    async def _send_other(self, message: Message) -> bool:
        """Returns whether the message has ended the response."""
        kind = message["type"]
        if self._window <= 0:
            await self._room()
        self._put(frames.MESSAGE, encode_message(message), kind != "http.response.start")
        if kind == "http.response.start":
            self._has_trailers = bool(message.get("trailers"))
        elif kind == "http.response.pathsend":
            # The app may delete the file next, so this weighs as much as keeps it here until the file is sent.
            self._window -= frames.WINDOW
            await self._room()
            return not self._has_trailers
        return kind == "http.response.trailers" and not message.get("more_trailers")


class WebSocketCall(AsgiCall):
    _greeted = False
    _closed = False

    async def receive(self) -> Message:
        if not self._greeted:
            self._greeted = True
            return {"type": "websocket.connect"}
        while not self._inbox:
            if self._farewell is not None:
                closing = frames.decode(self._farewell) if self._farewell else {"code": 1006, "reason": ""}
                return {"type": "websocket.disconnect", **closing}
            await self._change()
        kind, payload = self._next()
        if kind == frames.TEXT:
            return {"type": "websocket.receive", "text": payload.decode()}
        return {"type": "websocket.receive", "bytes": payload}

    async def send(self, message: Message) -> None:
        if self._window <= 0:
            await self._room()
        if self.gone:
            raise ClientDisconnected
        kind = message["type"]
        if self._closed:
            raise RuntimeError(f"Cannot send {kind!r} now: the websocket is closed.")
        if kind == "websocket.send":
            text, data = message.get("text"), message.get("bytes")
            if text is None:
                self._put(frames.BYTES, to_bytes(data, "A websocket message without text"))
            elif isinstance(text, str) and data is None:
                self._put(frames.TEXT, text.encode())
            else:
                raise TypeError("A websocket message must have either text (a str) or bytes.")
        elif kind == "websocket.http.response.body":
            await self._send_body(message)
        else:
            self._put(frames.MESSAGE, encode_message(message))
            self._closed = kind == "websocket.close"
