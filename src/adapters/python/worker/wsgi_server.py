"""Runs a WSGI app on threads. The main thread reads the channel and hands the frames out."""

import signal
import socket
import sys
import threading
from _thread import allocate_lock, get_ident, start_new_thread
from collections.abc import Callable
from queue import SimpleQueue

from . import errors, frames, parent
from .wsgi_call import WsgiCall
from .wsgi_streams import FileWrapper

# These take a request without CONTENT_LENGTH for one without a body, whatever wsgi.input_terminated says.
_NEED_LENGTH = ("django.core.handlers.wsgi", "bottle", "falcon")


class WsgiServer:
    def __init__(self, app: Callable[..., object], channel: socket.socket, threads: int, multiprocess: bool) -> None:
        self._app = app
        self._channel = channel
        self._writing = allocate_lock()
        self._calls: dict[int, WsgiCall] = {}
        self._jobs: SimpleQueue[tuple[WsgiCall, bytes]] = SimpleQueue()
        self._usual_threads = threads
        self._threads = 0
        self._counting = allocate_lock()
        self._constants: dict[str, object] = {
            "wsgi.version": (1, 0),
            "wsgi.errors": sys.stderr,
            "wsgi.file_wrapper": FileWrapper,
            "wsgi.input_terminated": True,
            "wsgi.multithread": threads > 1,
            "wsgi.multiprocess": multiprocess,
            "wsgi.run_once": False,
        }

    def serve(self) -> None:
        stop = frames.frame(frames.STOP, frames.PROCESS)
        for each in parent.STOP_SIGNALS:
            # A handler interrupts the main thread, which may hold any lock.
            signal.signal(each, lambda *_: start_new_thread(self._write, (stop,)))
        ready = {"interface": "wsgi", "needsLength": any(name in sys.modules for name in _NEED_LENGTH)}
        self._write(frames.frame(frames.READY, frames.PROCESS, frames.encode(ready)))

        decoder = frames.Decoder()
        buffer = memoryview(bytearray(frames.READ_BYTES))
        while size := self._channel.recv_into(buffer):
            for kind, number, payload in decoder.feed(buffer[:size]):
                if kind == frames.CALL:
                    self._begin(number, payload)
                elif call := self._calls.get(number):
                    call.take(kind, payload)
                elif kind == frames.PING:
                    self._write(frames.frame(frames.PING, frames.PROCESS))
                elif kind == frames.STOP:
                    self._write(frames.frame(frames.DONE, frames.PROCESS))
                    return
        parent.abandon()

    def _write(self, data: bytes) -> None:
        with self._writing:
            self._channel.sendall(data)

    def _begin(self, number: int, request: bytes) -> None:
        """The server limits the calls. It sends more than the usual number only while some wait for slow clients."""
        call = WsgiCall(number, self._write)
        with self._counting:
            self._calls[number] = call
            if len(self._calls) > self._threads:
                self._threads += 1
                self._start_thread()
        self._jobs.put((call, request))

    def _start_thread(self) -> None:
        if threading.get_ident is get_ident:
            threading.Thread(target=self._work, name=f"asgi-bridge-{self._threads}", daemon=True).start()
        else:
            # The app has had gevent or eventlet turn threads into greenlets, which would never get a turn here.
            start_new_thread(self._work, ())

    def _work(self) -> None:
        while True:
            self._run(*self._jobs.get())
            if self._threads > self._usual_threads:
                with self._counting:
                    if self._threads > max(self._usual_threads, len(self._calls)):
                        self._threads -= 1
                        return

    def _run(self, call: WsgiCall, request: bytes) -> None:
        outcome = b""
        try:
            call.run(self._app, frames.decode(request) | self._constants)
        except BaseException as error:
            if not (call.gone and errors.is_disconnect(error)):
                outcome = errors.report(error)
        del self._calls[call.number]
        call.finish(outcome)
