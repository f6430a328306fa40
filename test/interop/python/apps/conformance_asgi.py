"""test/conformance/app.ts as a Python ASGI app."""

import json

notes = {}


async def app(scope, receive, send):
    assert scope["type"] != "lifespan"
    path = scope["path"].removeprefix(scope["root_path"])
    if scope["type"] == "websocket":
        await websocket(scope, receive, send, *path.split("/")[2:4])
    else:
        await http(scope, receive, send, *path.split("/")[1:3])


async def http(scope, receive, send, route, key=""):
    async def start(status=200, headers=()):
        await send({"type": "http.response.start", "status": status, "headers": headers})

    async def piece(body, more=True):
        await send({"type": "http.response.body", "body": body, "more_body": more})

    async def reply(body, status=200, headers=()):
        await start(status, headers)
        await piece(body, more=False)

    if route == "notes":
        await reply(json.dumps(notes.get(key)).encode())
    elif route == "scope":
        seen = {
            "method": scope["method"],
            "query_string": scope["query_string"].decode("latin-1"),
            "pathInfo": scope["path"].removeprefix(scope["root_path"]),
            "headers": [[name.decode(), value.decode("latin-1")] for name, value in scope["headers"]],
        }
        await reply(json.dumps(seen).encode())
    elif route == "text":
        await reply("héllo".encode(), headers=[(b"content-length", b"6")])
    elif route == "cookies":
        first = (b"set-cookie", b"a=1; Expires=Wed, 21 Oct 2099 07:28:00 GMT")
        await reply(b"ok", headers=[first, (b"content-type", b"text/plain"), (b"set-cookie", b"b=2")])
    elif route == "status":
        await reply(b"", int(key), [(b"etag", b'"v1"')])
    elif route in ("echo", "upload"):
        body = b""
        while (message := await receive())["type"] == "http.request":
            body += message["body"]
            notes[key] = len(body)
            if not message["more_body"]:
                return await reply(body if route == "echo" else b"%d" % len(body))
        notes[key] = "left"
    elif route == "refuse":
        await reply(b"too large", 413)
    elif route == "events":
        await start(headers=[(b"content-type", b"text/event-stream")])
        if scope["query_string"] == b"greet":
            await piece(b"data: hello\n\n")
        while (await receive())["type"] != "http.disconnect":
            pass
        notes[key] = "left"
    elif route == "flood":
        await start()
        try:
            for sent in range(1, 4097):
                await piece(bytes(65536))
                notes[key] = sent
        except OSError:
            notes[key] = "ERR_ASGI_CLIENT_DISCONNECTED"
            raise
        await piece(b"", more=False)
    elif route == "refill":
        await start()
        buffer = bytearray(100)
        for value in range(50):
            buffer[:] = [value] * 100
            await piece(buffer)
        await piece(b"", more=False)
    elif route == "short":
        await start(headers=[(b"content-length", b"10")])
        await piece(b"abc")
        await piece(b"", more=False)
    elif route == "split-header":
        await reply(b"no", headers=[(b"x-a", b"1\r\nx-injected: 1")])
    else:
        if route == "break":
            await start()
            await piece(b"partial")
        raise RuntimeError("conformance secret")


DENIALS = {
    "deny": (401, [(b"www-authenticate", b"Bearer")], b"log in"),
    "http-error": (429, [(b"retry-after", b"5")], b"slow down"),
    "nowhere": (404, [], b""),
}


async def websocket(scope, receive, send, route, key=""):
    assert await receive() == {"type": "websocket.connect"}
    if route in DENIALS:
        status, headers, body = DENIALS[route]
        await send({"type": "websocket.http.response.start", "status": status, "headers": headers})
        return await send({"type": "websocket.http.response.body", "body": body})
    if route == "refuse":
        return await send({"type": "websocket.close"})
    chosen = [None, *scope["subprotocols"]][-1]
    await send({"type": "websocket.accept", "subprotocol": chosen, "headers": [(b"set-cookie", b"seen=1")]})
    if route == "echo":
        while (message := await receive())["type"] == "websocket.receive":
            await send({**message, "type": "websocket.send"})
        notes[key] = {"code": message["code"], "reason": message["reason"]}
    elif route == "close":
        await send({"type": "websocket.send", "text": "last words"})
        await send({"type": "websocket.close", "code": 4001, "reason": "adiós"})
    elif route == "throw":
        raise RuntimeError("conformance secret")
