"""A Pyramid app that does not know where it is mounted."""

import logging

from pyramid.config import Configurator
from pyramid.httpexceptions import HTTPSeeOther

log = logging.getLogger(__name__)


def item(request):
    return {
        "name": request.matchdict["name"],
        "script_name": request.script_name,
        "path_info": request.path_info,
        "home": request.route_url("home"),
        "link": request.route_url("item", name=request.matchdict["name"]),
    }


def home(request):
    names = request.registry.settings["shop.items"].split()
    return {"items": [request.route_url("item", name=name) for name in names]}


def search(request):
    name = request.POST.get("name", "tea")
    log.info("Searched for %r", name)
    return HTTPSeeOther(request.route_url("item", name=name))


def main(global_config, **settings):
    with Configurator(settings=settings) as config:
        config.add_route("home", "/")
        config.add_route("item", "/{name}")
        config.add_view(home, route_name="home", renderer="json", request_method="GET")
        config.add_view(search, route_name="home", request_method="POST")
        config.add_view(item, route_name="item", renderer="json")
        return config.make_wsgi_app()
