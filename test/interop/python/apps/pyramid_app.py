"""A Pyramid app with no setting for a prefix or a proxy."""

from pyramid.config import Configurator
from pyramid.httpexceptions import HTTPFound
from pyramid.response import Response


def where(request):
    name = request.matchdict["name"]
    link = request.route_url("where", name=name)
    return {"name": name, "link": link, "scheme": request.scheme, "client": request.remote_addr}


def main(global_config):
    with Configurator() as config:
        config.add_route("where", "/where/{name}")
        config.add_route("away", "/away")
        config.add_route("echo", "/echo")
        config.add_view(where, route_name="where", renderer="json")
        config.add_view(lambda request: HTTPFound(request.route_url("where", name="thé")), route_name="away")
        config.add_view(lambda request: Response(request.body), route_name="echo")
        return config.make_wsgi_app()


application = main({})
