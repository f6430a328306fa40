// Synchronous code calls an async app, which runs on a worker thread. Nothing here is awaited.
import { toWsgi } from 'asgi-bridge'

const callable = toWsgi(new URL('./clock.ts', import.meta.url))

const body = callable({ REQUEST_METHOD: 'GET', PATH_INFO: '/' }, (status) => console.log(status))
for (const piece of body) process.stdout.write(piece)
