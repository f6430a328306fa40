"""An ASGI app's lifespan, which each process runs for itself."""

import asyncio
import sys

from .asgi_messages import App, Message
from .errors import StartError, summary


class Lifespan:
    _task: "asyncio.Task[None]"

    def __init__(self, app: App) -> None:
        self.state: dict[str, object] = {}
        self._app = app
        self._questions: asyncio.Queue[Message] = asyncio.Queue()
        # None stands for the end of the app's call.
        self._answers: asyncio.Queue[Message | None] = asyncio.Queue()
        self._error: BaseException | None = None
        self._running = False
        self._known_tasks: set[asyncio.Task[object]] = set()

    async def startup(self) -> None:
        """An app that raises or returns without an answer has no lifespan, and is served all the same."""
        self._task = asyncio.create_task(self._call())
        self._known_tasks = asyncio.all_tasks()
        self._running = await self._ask("startup")
        if not self._running and self._error and self._questions.empty():
            print(f"Serving without lifespan, as its start-up raised {summary(self._error)}", file=sys.stderr)

    async def shutdown(self) -> None:
        if self._running and not await self._ask("shutdown") and self._error:
            raise StartError(f"Its lifespan raised {summary(self._error)}") from self._error

    async def _ask(self, step: str) -> bool:
        self._questions.put_nowait({"type": f"lifespan.{step}"})
        answer = await self._answers.get() or {}
        if answer.get("type") == f"lifespan.{step}.failed":
            raise StartError(f"Its lifespan {step} failed: {answer.get('message') or 'it gave no reason.'}")
        return answer.get("type") == f"lifespan.{step}.complete"

    async def _call(self) -> None:
        scope = {"type": "lifespan", "asgi": {"version": "3.0", "spec_version": "2.0"}, "state": self.state}
        try:
            await self._app(dict(scope), self._receive, self._send)
        except BaseException as error:
            self._error = error
        self._answers.put_nowait(None)

    async def _receive(self) -> Message:
        if self._questions.empty() and not self._running:
            # Asking again without an answer is what an app does that takes every scope for a request.
            asyncio.get_running_loop().call_soon(self._give_up)
        return await self._questions.get()

    def _give_up(self) -> None:
        # Middleware asks again too, when it has passed the question on to a task that will answer.
        if not self._running and self._answers.empty() and asyncio.all_tasks() <= self._known_tasks:
            self._answers.put_nowait(None)

    async def _send(self, message: Message) -> None:
        if not str(message["type"]).startswith("lifespan."):
            raise RuntimeError(f"A lifespan scope takes no {message['type']!r} message.")
        self._answers.put_nowait(message)
