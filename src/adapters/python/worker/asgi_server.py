"""Runs an ASGI app on an event loop, with a task for each call."""

import asyncio
import socket
from collections.abc import Callable
from typing import cast

from . import errors, frames, parent
from .asgi_call import AsgiCall, HttpCall, WebSocketCall
from .asgi_lifespan import Lifespan
from .asgi_messages import App, to_scope

# How long tasks get to clean up once they are cancelled at shutdown.
_CLEANUP_SECONDS = 1


class AsgiServer(asyncio.BufferedProtocol):
    _transport: asyncio.Transport

    def __init__(self, app: Callable[..., object], loop: asyncio.AbstractEventLoop) -> None:
        self._app = cast(App, app)
        self._loop = loop
        self._lifespan = Lifespan(self._app)
        self._buffer = memoryview(bytearray(frames.READ_BYTES))
        self._decoder = frames.Decoder()
        self._calls: dict[int, tuple[AsgiCall, asyncio.Task[None]]] = {}
        self._unsent: list[bytes] = []
        self._flush_is_due = False
        self._stopping = asyncio.Event()
        self._closed = asyncio.Event()

    async def serve(self, channel: socket.socket) -> None:
        self._transport, _ = await self._loop.create_unix_connection(lambda: self, sock=channel)
        outcome = b""
        try:
            await self._lifespan.startup()
            for number in parent.STOP_SIGNALS:
                self._loop.add_signal_handler(number, self._write, frames.frame(frames.STOP, frames.PROCESS))
            self._write(frames.frame(frames.READY, frames.PROCESS, frames.encode({"interface": "asgi"})))
            await self._stopping.wait()
            await _cancel({task for _, task in self._calls.values()})
            await self._lifespan.shutdown()
        except errors.StartError as error:
            outcome = errors.report(error)
        self._write(frames.frame(frames.DONE, frames.PROCESS, outcome))
        self._stopping.set()
        self._transport.close()
        await self._closed.wait()
        await _cancel(asyncio.all_tasks() - {cast("asyncio.Task[None]", asyncio.current_task())})
        await self._loop.shutdown_asyncgens()

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        for kind, number, payload in self._decoder.feed(self._buffer[:nbytes]):
            if kind == frames.CALL:
                self._begin(number, payload)
            elif running := self._calls.get(number):
                running[0].take(kind, payload)
                if kind == frames.CANCEL:
                    # Not at once: a task that is cancelled before its first step never gets to say DONE.
                    self._loop.call_soon(running[1].cancel)
            elif kind == frames.PING:
                self._write(frames.frame(frames.PING, frames.PROCESS))
            elif kind == frames.STOP:
                self._stopping.set()

    def connection_lost(self, exc: Exception | None) -> None:
        if not self._stopping.is_set():
            parent.abandon()
        self._closed.set()

    def _write(self, data: bytes, urgent: bool = True) -> None:
        """What a client waits for leaves at once, as the app may block the loop next. The rest joins a later write."""
        self._unsent.append(data)
        if urgent:
            self._flush()
        elif not self._flush_is_due:
            self._flush_is_due = True
            self._loop.call_soon(self._flush_late)

    def _flush_late(self) -> None:
        self._flush_is_due = False
        self._flush()

    def _flush(self) -> None:
        if not self._transport.is_closing():
            self._transport.write(b"".join(self._unsent))
        self._unsent.clear()

    def _begin(self, number: int, request: bytes) -> None:
        fields = frames.decode(request)
        call = HttpCall(number, self._write) if fields["type"] == "http" else WebSocketCall(number, self._write)
        self._calls[number] = call, self._loop.create_task(self._run(call, fields))

    async def _run(self, call: AsgiCall, fields: dict[str, object]) -> None:
        outcome = b""
        try:
            await self._app(to_scope(fields, self._lifespan.state), call.receive, call.send)
        except BaseException as error:
            if not (call.gone and errors.is_disconnect(error)):
                outcome = errors.report(error)
        del self._calls[call.number]
        call.finish(outcome)


async def _cancel(tasks: "set[asyncio.Task[None]]") -> None:
    for task in tasks:
        task.cancel()
    if tasks:
        await asyncio.wait(tasks, timeout=_CLEANUP_SECONDS)
