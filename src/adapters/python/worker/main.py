"""Loads the app and serves it."""

import asyncio
import faulthandler
import io
import json
import os
import sys
import traceback

from . import errors, frames, parent
from .asgi_server import AsgiServer
from .interfaces import detect_interface
from .targets import load_target
from .wsgi_server import WsgiServer


def main() -> None:
    channel = parent.connect()
    settings = json.loads(sys.argv.pop())
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace", line_buffering=True)
    faulthandler.enable()

    # A module that asks for the loop as it is imported gets the one that will run it.
    loop = asyncio.new_event_loop()
    asyncio.set_event_loop(loop)
    try:
        app = load_target(settings["target"], settings["factory"])
        interface = settings.get("interface") or detect_interface(app, settings["target"])
    except errors.StartError as error:
        channel.sendall(frames.frame(frames.DONE, frames.PROCESS, errors.report(error)))
        sys.exit(1)

    try:
        if interface == "asgi":
            loop = _loop_to_serve_on(loop)
            loop.run_until_complete(AsgiServer(app, loop).serve(channel))
        else:
            WsgiServer(app, channel, settings["threads"], settings["multiprocess"]).serve()
    except BaseException:
        # An ordinary exit would wait for the app's threads, while the server takes the process for a working one.
        traceback.print_exc()
        os._exit(1)


def _loop_to_serve_on(first: asyncio.AbstractEventLoop) -> asyncio.AbstractEventLoop:
    """The loop that the app's import has seen, unless that has used it up or installed another kind, such as uvloop."""
    loop = asyncio.new_event_loop()
    if type(loop) is type(first) and not (first.is_closed() or first.is_running()):
        loop.close()
        loop = first
    asyncio.set_event_loop(loop)
    return loop
