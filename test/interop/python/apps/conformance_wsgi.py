"""The HTTP routes of test/conformance/app.ts as a WSGI app, behind wsgiref.validate."""

import json
import time
import warnings
from wsgiref.validate import WSGIWarning, validator

warnings.simplefilter("error", WSGIWarning)
warnings.filterwarnings("ignore", "Unknown REQUEST_METHOD")
notes = {}
TEXT = ("Content-Type", "text/plain")


def routes(environ, start_response):
    _, route, *rest = environ["PATH_INFO"].split("/")
    key = rest[0] if rest else ""

    def reply(body, status="200 OK", headers=(TEXT,)):
        start_response(status, list(headers))
        return [body]

    def stream(pieces, headers=(TEXT,)):
        start_response("200 OK", list(headers))
        return pieces

    if route == "notes":
        return reply(json.dumps(notes.get(key)).encode())
    if route == "scope":
        seen = {
            "method": environ["REQUEST_METHOD"],
            "query_string": environ["QUERY_STRING"],
            "pathInfo": environ["PATH_INFO"].encode("latin-1").decode(),
            "headers": [[k[5:].lower().replace("_", "-"), v] for k, v in environ.items() if k.startswith("HTTP_")],
        }
        return reply(json.dumps(seen).encode())
    if route == "text":
        return reply("héllo".encode(), headers=[TEXT, ("Content-Length", "6")])
    if route == "cookies":
        first = ("Set-Cookie", "a=1; Expires=Wed, 21 Oct 2099 07:28:00 GMT")
        return reply(b"ok", headers=[first, TEXT, ("Set-Cookie", "b=2")])
    if route == "status":
        return reply(b"", f"{key} Status", [("ETag", '"v1"')])
    if route == "echo":
        return reply(b"".join(iter(lambda: environ["wsgi.input"].read(100_000), b"")))
    if route == "upload":
        return reply(str(count_upload(environ["wsgi.input"], key)).encode())
    if route == "refuse":
        return reply(b"too large", "413 Content Too Large")
    if route == "events":
        start_response("200 OK", [("Content-Type", "text/event-stream")])(b"")
        return events(key, environ["QUERY_STRING"] == "greet")
    if route == "flood":
        return stream(flood(key))
    if route == "refill":
        return stream(bytes([value]) * 100 for value in range(50))
    if route == "break":
        return stream(broken())
    if route == "short":
        return stream([b"abc"], [TEXT, ("Content-Length", "10")])
    if route == "split-header":
        return reply(b"no", headers=[TEXT, ("x-a", "1\r\nx-injected: 1")])
    raise RuntimeError("conformance secret")


def count_upload(body, key):
    size = 0
    try:
        while body.read(1):
            notes[key] = size = size + 1
    except OSError:
        notes[key] = "left"
        raise
    return size


def events(key, greet):
    try:
        if greet:
            yield b"data: hello\n\n"
        while True:
            time.sleep(0.02)
            yield b""
    finally:
        notes[key] = "left"


def flood(key):
    try:
        for sent in range(1, 4097):
            yield bytes(65536)
            notes[key] = sent
    except GeneratorExit:
        notes[key] = "ERR_ASGI_CLIENT_DISCONNECTED"
        raise


def broken():
    yield b"partial"
    raise RuntimeError("conformance secret")


application = validator(routes)
