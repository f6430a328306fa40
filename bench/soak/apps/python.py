"""The routes of native.mjs, as a WSGI `application` and as an ASGI `app`. `/held` tells what the process holds."""

import asyncio
import gc
import json
import os
import sys
import threading
import time

PIECE = 64 * 1024


def pieces(size):
    for left in range(size, 0, -PIECE):
        yield b"x" * min(left, PIECE)


def pause(before, after):
    """A slow reader stalls at first, and again after every 4 MiB."""
    return 0.3 if before == 0 else 0.004 if before >> 22 != after >> 22 else 0


def held(tasks):
    gc.collect()
    with open("/proc/self/status") as status:
        peak = next(int(line.split()[1]) * 1024 for line in status if line.startswith("VmHWM"))
    figures = {
        "pid": os.getpid(),
        "peak": peak,
        "blocks": sys.getallocatedblocks(),
        "descriptors": len(os.listdir("/proc/self/fd")),
        "threads": threading.active_count(),
        "calls": sum(type(each).__name__.endswith("Call") for each in gc.get_objects()),
        "tasks": tasks,
    }
    return json.dumps(figures).encode()


def application(environ, start_response):
    path, body = environ["PATH_INFO"], environ["wsgi.input"]
    start_response("200 OK", [("Content-Type", "text/plain")])
    if path == "/down":
        return pieces(int(environ["QUERY_STRING"]))
    if path == "/echo":
        return [body.read()]
    if path == "/held":
        return [held(0)]
    size = 0
    while piece := body.read(PIECE):
        time.sleep(pause(size, size + len(piece)))
        size += len(piece)
    return [b"%d" % size]


async def body_of(receive):
    while (message := await receive())["type"] == "http.request":
        yield message["body"]
        if not message["more_body"]:
            return


async def app(scope, receive, send):
    if scope["type"] != "http":
        return
    path = scope["path"].removeprefix(scope["root_path"])
    if path == "/down":
        answer = pieces(int(scope["query_string"]))
    elif path == "/echo":
        answer = [piece async for piece in body_of(receive)]
    elif path == "/held":
        answer = [held(len(asyncio.all_tasks()))]
    else:
        size = 0
        async for piece in body_of(receive):
            await asyncio.sleep(pause(size, size + len(piece)))
            size += len(piece)
        answer = [b"%d" % size]
    await send({"type": "http.response.start", "status": 200, "headers": [(b"content-type", b"text/plain")]})
    for piece in answer:
        await send({"type": "http.response.body", "body": piece, "more_body": True})
    await send({"type": "http.response.body"})
