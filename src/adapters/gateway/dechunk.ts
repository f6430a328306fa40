import type { Buffer } from 'node:buffer'
import { once } from 'node:events'
import { request } from 'node:http'
import type { Socket } from 'node:net'
import { Duplex, Readable, Writable } from 'node:stream'
import { ignore } from '../../protocol/promises.js'

const CHUNKED_HEAD = 'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n'

/** Takes the chunked framing off a body, by showing it to Node's HTTP client as a response. Throws if it is broken. */
export async function* dechunk(framed: AsyncIterable<Buffer>): AsyncGenerator<Buffer, void> {
  async function* response(): AsyncGenerator<Buffer | string> {
    yield CHUNKED_HEAD
    yield* framed
  }
  const socket = Duplex.from({
    readable: Readable.from(response(), { objectMode: false }),
    writable: new Writable({ write: (_chunk, _encoding, done) => done() }),
  })
  const client = request({ createConnection: () => socket as Socket }).on('error', ignore)
  try {
    const [body] = await once(client.end(), 'response')
    yield* body
  } finally {
    client.destroy()
  }
}
