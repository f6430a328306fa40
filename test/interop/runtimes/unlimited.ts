// An app with none of our limits, so that those of the runtime show.
import { consumer, fromFetch, mount, route, router, toFetchModule, websocket } from '../../../src/web.js'
import { replyJson } from '../../support/apps.js'
import { handler } from './handlers.js'

const measure = consumer(async (socket) => {
  await socket.accept()
  for await (const message of socket) await socket.send(String(message.length))
})

const showScope = ({ http_version, platform }, _receive, send) =>
  replyJson(send, { http_version, platform: platform.name, keys: Object.keys(platform) })

const module = toFetchModule(
  router([websocket('/ws', measure), route('/scope', showScope), mount('/', fromFetch(handler))]),
  { maxMessageBytes: 0 },
)

/** Cloudflare's network fills in `cf`. Here the query stands in for it. */
function fetch(request, ...args) {
  const [httpProtocol] = /HTTP\/\d$/.exec(request.url) ?? []
  return module.fetch(httpProtocol ? new Request(request, { cf: { httpProtocol } }) : request, ...args)
}

export default { ...module, fetch, hostname: '127.0.0.1', http2: true }
