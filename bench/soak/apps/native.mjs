// Every app in this folder answers alike: `/down?<bytes>` sends that many, `/up` counts its body and `/echo` returns it.
import { setTimeout as sleep } from 'node:timers/promises'

const PIECE = 64 * 1024

/** Fresh buffers, as a real producer would make, so that any that is held on to shows as memory. */
export function* pieces(bytes) {
  for (let left = Number(bytes); left > 0; left -= PIECE) yield Buffer.alloc(Math.min(left, PIECE), 'x')
}

/** Counts a stream as a slow reader: it stalls at first, and again after every 4 MiB. */
export async function countSlowly(chunks) {
  let bytes = 0
  for await (const { length } of chunks) {
    if (bytes === 0 || (bytes + length) >> 22 !== bytes >> 22) await sleep(bytes === 0 ? 300 : 4)
    bytes += length
  }
  return bytes
}

async function* bodyOf(receive) {
  for (let more = true; more; ) {
    const message = await receive()
    if (message.type !== 'http.request') return
    if (message.body.length > 0) yield message.body
    more = message.more_body
  }
}

export default async function native(scope, receive, send) {
  if (scope.type !== 'http') return
  let body = bodyOf(receive)
  if (scope.path.endsWith('/down')) body = pieces(scope.query_string)
  else if (scope.path.endsWith('/up')) body = [String(await countSlowly(body))]
  await send({ type: 'http.response.start', status: 200, headers: [['content-type', 'text/plain']] })
  for await (const piece of body) await send({ type: 'http.response.body', body: piece, more_body: true })
  await send({ type: 'http.response.body' })
}
