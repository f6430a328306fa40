"""The small app of apps.mjs, in FastAPI."""

from fastapi import FastAPI, Request

app = FastAPI()


@app.get("/api/json")
async def greet():
    return {"hello": "world"}


@app.post("/api/json")
async def echo(request: Request):
    return await request.json()
