"""A Pyramid app that does not know where it is mounted.

`python3 shop.py` answers one CGI request. `python3 shop.py SOCKET` runs waitress on that unix socket.
"""

import sys
from urllib.parse import unquote
from wsgiref.handlers import CGIHandler

from pyramid.config import Configurator
from pyramid.httpexceptions import HTTPSeeOther
from waitress import create_server


def item(request):
    return {
        "name": request.matchdict["name"],
        "script_name": request.script_name,
        "path_info": request.path_info,
        "home": request.route_url("home"),
        "link": request.route_url("item", name=request.matchdict["name"]),
    }


def home(request):
    return {"items": [request.route_url("item", name=name) for name in ("café", "tea")]}


def search(request):
    return HTTPSeeOther(request.route_url("item", name=request.POST.get("name", "tea")))


with Configurator() as config:
    config.add_route("home", "/")
    config.add_route("item", "/{name}")
    config.add_view(home, route_name="home", renderer="json", request_method="GET")
    config.add_view(search, route_name="home", request_method="POST")
    config.add_view(item, route_name="item", renderer="json")
    application = config.make_wsgi_app()


def with_forwarded_prefix(app):
    """waitress reads the other X-Forwarded headers itself, but not this one."""

    def prefixed(environ, start_response):
        environ["SCRIPT_NAME"] = unquote(environ.get("HTTP_X_FORWARDED_PREFIX", ""), "latin-1")
        return app(environ, start_response)

    return prefixed


def main(app):
    if len(sys.argv) < 2:
        CGIHandler().run(app)
        return
    server = create_server(
        with_forwarded_prefix(app),
        unix_socket=sys.argv[1],
        trusted_proxy="localhost",
        trusted_proxy_headers="x-forwarded-for x-forwarded-proto x-forwarded-host",
    )
    print("ready", flush=True)
    server.run()


if __name__ == "__main__":
    main(application)
