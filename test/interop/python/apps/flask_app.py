"""A Flask app with no setting for a prefix or a proxy."""

import io

from flask import Flask, redirect, request, send_file, url_for

app = Flask(__name__)


@app.get("/where/<name>")
def where(name):
    link = url_for("where", name=name, _external=True)
    return {"name": name, "link": link, "scheme": request.scheme, "client": request.remote_addr}


@app.get("/away")
def away():
    return redirect(url_for("where", name="thé"))


@app.post("/echo")
def echo():
    return request.get_data()


@app.post("/upload")
def upload():
    file = request.files["file"]
    return send_file(io.BytesIO(file.read()), download_name=file.filename)


@app.get("/source")
def source():
    return send_file(__file__)
