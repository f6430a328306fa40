"""The example's Pyramid app behind wsgiref.validate. A breach is a 500, and a warning goes to stderr.

Run with no argument, it answers one CGI request. Given a unix socket's path, it runs waitress there.
"""

import importlib
import sys
from pathlib import Path
from urllib.parse import unquote
from wsgiref.handlers import CGIHandler
from wsgiref.validate import validator

from waitress import create_server

sys.dont_write_bytecode = True
sys.path.insert(0, str(Path(__file__).parents[3] / "examples" / "pyramid"))
application = validator(importlib.import_module("shop").main({}, **{"shop.items": "café tea"}))


def with_forwarded_prefix(environ, start_response):
    """waitress reads the other X-Forwarded headers itself, but not this one."""
    environ["SCRIPT_NAME"] = unquote(environ.get("HTTP_X_FORWARDED_PREFIX", ""), "latin-1")
    return application(environ, start_response)


if __name__ == "__main__" and len(sys.argv) < 2:
    CGIHandler().run(application)
elif __name__ == "__main__":
    server = create_server(
        with_forwarded_prefix,
        unix_socket=sys.argv[1],
        trusted_proxy="localhost",
        trusted_proxy_headers="x-forwarded-for x-forwarded-proto x-forwarded-host",
    )
    print("ready", flush=True)
    server.run()
