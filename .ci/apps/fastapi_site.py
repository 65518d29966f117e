"""Messages come in by WebSocket and go out as events: `python fastapi_site.py PORT`."""

import asyncio
import sys

import uvicorn
from fastapi import FastAPI, Request, WebSocket
from fastapi.responses import HTMLResponse, RedirectResponse, StreamingResponse

app, listeners = FastAPI(), set()


@app.get("/room/")
def room():
    return HTMLResponse("<title>Room</title>")


@app.get("/enter")
def enter(request: Request):
    return RedirectResponse(request.url_for("room"))


@app.get("/listeners")
def count():
    return len(listeners)


@app.websocket("/say")
async def say(socket: WebSocket):
    await socket.accept()
    async for text in socket.iter_text():
        for queue in listeners:
            queue.put_nowait(text)
        await socket.send_text(text.upper())


@app.get("/events")
def events():
    async def messages():
        listeners.add(queue := asyncio.Queue())
        try:
            yield "data: welcome\n\n"
            while True:
                yield f"data: {await queue.get()}\n\n"
        finally:
            listeners.remove(queue)

    return StreamingResponse(messages(), media_type="text/event-stream")


uvicorn.run(app, host="127.0.0.1", port=int(sys.argv[1]))
