"""Two more frameworks that need a CONTENT_LENGTH, in a process that gevent has patched."""

from gevent import monkey

monkey.patch_all()

import time  # noqa: E402

import bottle  # noqa: E402
import falcon  # noqa: E402


class Echo:
    def on_post(self, request, response):
        time.sleep(0.01)
        response.data = request.bounded_stream.read()


bottle_app = bottle.Bottle()
bottle_app.post("/", callback=lambda: bottle.request.body.read())
falcon_app = falcon.App()
falcon_app.add_route("/", Echo())
