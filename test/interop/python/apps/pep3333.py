"""A WSGI app with a route for each rule of PEP 3333 and for each way to fail. Each route is a function."""

import io
import json
import multiprocessing
import os
import re
import signal
import subprocess
import sys
import tarfile
import threading
import time
from urllib.parse import unquote

TEXT = [("Content-Type", "text/plain")]
release = threading.Event()


def application(environ, start_response):
    result = globals()[environ["PATH_INFO"].split("/")[1]](environ, start_response)
    if isinstance(result, dict | int | str):
        start_response("200 OK", TEXT)
        return [json.dumps(result).encode()]
    return result


class Closing:
    """An iterable that is not its own iterator."""

    def __init__(self, name, pieces):
        self.name, self.pieces = name, pieces

    def __iter__(self):
        return iter(self.pieces)

    def close(self):
        print("closed", self.name)


def variables(environ, start_response):
    return {key: value for key, value in environ.items() if isinstance(value, str | bool | tuple)}


def lines(environ, start_response):
    body = environ["wsgi.input"]
    parts = [body.read(0), body.read(2), body.readline(), body.readline(3), body.readline(), next(iter(body))]
    parts += [*body.readlines(), body.read(), body.read(5), body.readline()]
    return {"parts": [part.decode("latin-1") for part in parts]}


def count(environ, start_response):
    print("reading")
    return len(environ["wsgi.input"].read())


def store(environ, start_response):
    start_response("200 OK", TEXT)
    time.sleep(0.2)
    print("stored", len(environ["wsgi.input"].read()))
    return []


def late(environ, start_response):
    yield b""
    start_response("299 Caf\xe9", [("X-Odd-CASE", "\xff")])
    yield b"\xff\x00"


def written(environ, start_response):
    write = start_response("200 OK", TEXT)
    write(b"one ")
    write(b"two ")
    return [b"three"]


def recover(environ, start_response):
    start_response("200 OK", [("X-First", "1")])
    yield environ["QUERY_STRING"].encode()
    try:
        raise KeyError("the first error")
    except KeyError:
        start_response("503 Sorry", TEXT, sys.exc_info())
    yield b"sorry"


def breach(environ, start_response):
    return eval(unquote(environ["QUERY_STRING"]), {"start": start_response})


def closing(environ, start_response):
    def fails():
        yield b"x"
        raise ValueError("midway")

    kind = environ["QUERY_STRING"]
    start_response("200 OK", [("Content-Length", "2")] if kind == "length" else TEXT)
    endless = iter(lambda: b"x", None)
    return Closing(kind, {"whole": [b"x"], "error": fails(), "text": ["x"]}.get(kind, endless))


def reads_in_close(environ, start_response):
    try:
        start_response("200 OK", [("Content-Length", "1")])
        yield b"x"
    finally:
        try:
            environ["wsgi.input"].read()
        except ConnectionError:
            print("no more body")


def wrapped(environ, start_response):
    class File(io.BytesIO):
        def close(self):
            print("closed file")

    file = File(b"0123456789" * 20_000)
    file.seek(3)
    start_response("200 OK", [("Content-Length", environ["QUERY_STRING"])] if environ["QUERY_STRING"] else TEXT)
    return environ["wsgi.file_wrapper"](file, 100)


def untarred(environ, start_response):
    member = tarfile.TarInfo("a")
    member.size = 6
    archive = tarfile.open(fileobj=io.BytesIO(member.tobuf() + b"member"), mode="r|")  # noqa: SIM115
    start_response("200 OK", TEXT)
    return environ["wsgi.file_wrapper"](archive.extractfile(archive.next()))


def devices(environ, start_response):
    for name in ("/dev/stdout", "/dev/stderr"):
        with open(name, "a") as device:
            print("to", name, file=device)
    return 0


def noisy(environ, start_response):
    print("to stdout é \udcff")
    environ["wsgi.errors"].write("to wsgi.errors\n")
    os.write(1, b"\x01\x00\x00\x00\x01\xff\xff\xff\xff raw\n")
    subprocess.run(["sh", "-c", "echo from a child; echo x 2>/dev/null >&3; true"], close_fds=False)
    return sys.stdin.read()


def fail(environ, start_response):
    raise ValueError(unquote(environ["QUERY_STRING"]))


def leave(environ, start_response):
    sys.exit(3)


def pid(environ, start_response):
    return os.getpid()


def thread(environ, start_response):
    return {"id": threading.get_ident(), "count": threading.active_count()}


def nap(environ, start_response):
    print("napping")
    time.sleep(float(environ["QUERY_STRING"]))
    return os.getpid()


def held(environ, start_response):
    print("held")
    release.wait()
    return os.getpid()


def free(environ, start_response):
    release.set()
    return 0


def large(environ, start_response):
    print("sending")
    start_response("200 OK", TEXT)
    return (bytes(2**20) for _ in range(64))


def die(environ, start_response):
    if environ["QUERY_STRING"]:
        start_response("200 OK", TEXT)(b"partial")
    os._exit(7)


def garble(environ, start_response):
    os.write(3, b"this is no frame")
    time.sleep(60)


def child(environ, start_response):
    return subprocess.Popen(["sleep", "600"]).pid


def daemon(environ, start_response):
    reading, writing = os.pipe()
    if not (first := os.fork()):
        os.dup2(writing, 3)
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        if not os.fork():
            os.write(3, b"kept" if signal.getsignal(signal.SIGTERM) == signal.SIG_IGN else b"reset")
        os._exit(0)
    os.close(writing)
    os.waitpid(first, 0)
    with open(reading) as answer:
        return answer.read()


def pool(environ, start_response):
    with multiprocessing.get_context(environ["QUERY_STRING"]).Pool(1) as workers:
        return workers.apply(abs, (-4,))


def seize(environ, start_response):
    """Holds the interpreter's lock, so that no other thread of the process runs."""
    print("seized")
    re.match("(a+)+$", "a" * 80 + "b")
