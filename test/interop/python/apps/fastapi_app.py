"""A FastAPI app with no setting for a prefix or a proxy."""

import asyncio
import os
import tempfile
from contextlib import asynccontextmanager

from fastapi import BackgroundTasks, FastAPI, Request, WebSocket
from fastapi.responses import FileResponse, JSONResponse, RedirectResponse, Response, StreamingResponse
from starlette.background import BackgroundTask


@asynccontextmanager
async def lifespan(app):
    yield {"greeting": "hello"}
    print("shut down")


app = FastAPI(lifespan=lifespan)


@app.get("/where/{name}")
def where(name: str, request: Request):
    link = f"{request.url_for('where', name='caf%C3%A9')}"
    return {"name": name, "link": link, "scheme": request.url.scheme, "client": request.client.host}


@app.get("/away")
def away(request: Request):
    return RedirectResponse(request.url_for("where", name="thé"), 302)


@app.post("/echo")
async def echo(request: Request):
    return Response(await request.body())


@app.get("/temporary")
def temporary():
    with tempfile.NamedTemporaryFile(delete=False) as file:
        file.write(b"x" * 3_000_000)
    return FileResponse(os.path.relpath(file.name), background=BackgroundTask(os.remove, file.name))


@app.get("/quiet")
def quiet():
    async def events():
        try:
            yield "data: hello\n\n"
            await asyncio.Event().wait()
        finally:
            print("stream closed")

    return StreamingResponse(events())


@app.get("/order")
async def order(tasks: BackgroundTasks):
    print("ordered")
    await asyncio.sleep(0.3)
    tasks.add_task(print, "mailed")


@app.websocket("/live")
async def live(socket: WebSocket, token: str = ""):
    if not token:
        return await socket.send_denial_response(JSONResponse({"error": "log in"}, 401))
    await socket.accept("chat")
    while True:
        await socket.send_text(f"{socket.state.greeting} {await socket.receive_text()} at {socket.url}")
