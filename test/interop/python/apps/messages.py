"""An ASGI app with a route for each extension and for each way to fail. Each route is a function."""

import asyncio
import json
import os
import sys
import threading
import time

START = {"type": "http.response.start", "status": 200}
ACCEPT = {"type": "websocket.accept"}
notes = {}


async def app(scope, receive, send):
    route = "lifespan" if scope["type"] == "lifespan" else scope["path"].split("/")[1]
    result = await globals()[route](scope, receive, send)
    if result is not None:
        await send(START)
        await send({"type": "http.response.body", "body": json.dumps(result, default=repr).encode()})


async def lifespan(scope, receive, send):
    for step in ("startup", "shutdown"):
        await receive()
        scope["state"]["visits"] = []
        behaviour = os.environ.get(step.upper())
        if behaviour == "raise":
            raise KeyError("no lifespan here")
        if behaviour == "hang":
            await asyncio.Event().wait()
        print(step)
        await send({"type": f"lifespan.{step}.{behaviour or 'complete'}", "message": "no database"})


async def seen(scope, receive, send):
    return scope


async def visit(scope, receive, send):
    state = scope["state"]
    state["visits"].append("own" in state)
    state["own"] = True
    return state["visits"]


async def pid(scope, receive, send):
    return os.getpid()


async def extras(scope, receive, send):
    await send({"type": "http.response.early_hint", "links": [b"</a.css>; rel=preload"]})
    await send({**START, "trailers": True, "headers": iter([[b"trailer", b"x-sum"]]), "own": object()})
    await send({"type": "http.response.pathsend", "path": __file__, "offset": 3, "count": 7})
    await send({"type": "http.response.trailers", "headers": [(b"x-sum", b"\xe9")]})
    print((await receive())["type"])


async def wrong(scope, receive, send):
    for message in json.loads((await receive())["body"]):
        await send(message)


async def store(scope, receive, send):
    await asyncio.sleep(0.2)
    await send(START)
    size = 0
    while (message := await receive())["type"] == "http.request":
        size += len(message["body"])
    print("stored", size)


async def quiet(scope, receive, send):
    await send(START)
    await asyncio.sleep(0.8)
    await send({"type": "http.response.body", "body": b"at last"})


async def hang(scope, receive, send):
    try:
        await asyncio.Event().wait()
    finally:
        print("cancelled")


async def exits(scope, receive, send):
    threading.Thread(target=time.sleep, args=(600,)).start()
    asyncio.get_running_loop().call_soon(sys.exit, 3)
    await asyncio.Event().wait()


async def block(scope, receive, send):
    if scope["query_string"]:
        await send(START)
        await send({"type": "http.response.body", "body": b"before"})
    time.sleep(600)  # noqa: ASYNC251


async def jam(scope, receive, send):
    await receive()
    await send(ACCEPT)
    await receive()
    print("jammed")
    time.sleep(600)  # noqa: ASYNC251


async def afterwards(scope, receive, send):
    await send(START)
    await send({"type": "http.response.body"})
    await asyncio.sleep(0.3)
    raise ValueError("in the background")


async def deaf(scope, receive, send):
    if scope["type"] == "websocket":
        await send(ACCEPT)
    await asyncio.Event().wait()


async def flood(scope, receive, send):
    await send(ACCEPT)
    try:
        while True:
            await send({"type": "websocket.send", "bytes": bytes(65536)})
            notes["sent"] = notes.get("sent", 0) + 1
    except OSError:
        print("left")
        raise


async def sent(scope, receive, send):
    return notes.get("sent", 0)


async def collect(scope, receive, send):
    await receive()
    await send(ACCEPT)
    total = 0
    while (message := await receive())["type"] == "websocket.receive":
        total += len(message.get("text") or message["bytes"])
    print(total, message["code"])
