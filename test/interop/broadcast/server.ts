// One process of a site whose rooms span several. Its arguments are the name of a Redis library and the server's URL.
import { createBroadcast, serve } from 'asgi-bridge'
import { rooms } from '../../websocket/consumers.js'
import { CLIENTS } from './clients.js'

const [library, url] = process.argv.slice(2)
const broadcast = createBroadcast({ redis: CLIENTS[library](url), timeout: 60_000 })
const server = await serve(rooms(broadcast), { port: 0 })
console.log(`Listening at ${server.url}.`)
process.on('SIGTERM', () => server.close().then(broadcast.close))
