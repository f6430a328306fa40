"""The small app of apps.mjs, in Flask."""

import json

from flask import Flask, Response, request

app = Flask(__name__)


@app.route("/api/json", methods=["GET", "POST"])
def answer():
    value = request.json if request.method == "POST" else {"hello": "world"}
    return Response(json.dumps(value, separators=(",", ":")), mimetype="application/json")
