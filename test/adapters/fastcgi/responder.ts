// The other side of FastCGI, written apart from the source so that the two check each other.
import { once } from 'node:events'
import { createServer } from 'node:net'
import { onTestFinished } from 'vitest'

export function record(type, content = '', padding = 0, id = 1) {
  const bytes = Buffer.from(content)
  const header = [1, type, id >> 8, id & 255, bytes.length >> 8, bytes.length & 255, padding, 0]
  return Buffer.concat([Buffer.from(header), bytes, Buffer.alloc(padding)])
}

export const stdout = (content, padding) => record(6, content, padding)
export const stderr = (content, padding) => record(7, content, padding)
export const end = (status = 0) => record(3, [0, 0, 0, 0, status, 0, 0, 0])

/** The whole records in `bytes`, and what is left. */
export function readRecords(bytes) {
  const records = []
  let rest = bytes
  while (rest.length >= 8 && rest.length >= 8 + rest.readUInt16BE(4) + rest[6]) {
    const stop = 8 + rest.readUInt16BE(4)
    records.push({ type: rest[1], id: rest.readUInt16BE(2), content: rest.subarray(8, stop) })
    rest = rest.subarray(stop + rest[6])
  }
  return { records, rest }
}

/** Reads each PARAMS record alone, as PHP does. */
export function readParams(records) {
  const params = {}
  for (const { content } of records.filter(({ type }) => type === 4)) {
    let at = 0
    const take = (size) => {
      at += size
      return content.subarray(at - size, at)
    }
    const length = () => (content[at] < 128 ? take(1)[0] : take(4).readUInt32BE() & 0x7fffffff)
    while (at < content.length) {
      const [name, value] = [length(), length()].map((size) => take(size).toString('latin1'))
      params[name] = value
    }
  }
  return params
}

function describeRequest({ socket, params, body }) {
  const head = stdout('Content-Type: application/json\r\n\r\n')
  socket.write(Buffer.concat([head, stdout(JSON.stringify({ ...params, size: body.length })), end()]))
}

/** A FastCGI server that calls `answer` with each whole request. By default it sends the variables back as JSON. */
export async function responder(answer = describeRequest, path = undefined) {
  const sockets = []
  const server = createServer((socket) => {
    sockets.push(socket.on('error', () => {}))
    const records = []
    let pending = Buffer.alloc(0)
    socket.on('data', (chunk) => {
      const read = readRecords(Buffer.concat([pending, chunk]))
      records.push(...read.records)
      pending = read.rest
      const last = records.at(-1)
      if (last?.type !== 5 || last.content.length > 0) return
      const body = Buffer.concat(records.filter(({ type }) => type === 5).map(({ content }) => content))
      const [{ id, content }] = records
      answer({ socket, id, keep: content[2] === 1, params: readParams(records.splice(0)), body })
    })
  })
  await once(server.listen(path ? { path } : { port: 0, host: '127.0.0.1' }), 'listening')
  onTestFinished(() => {
    server.close()
    for (const socket of sockets) socket.destroy()
  })
  return { address: path ?? `127.0.0.1:${server.address().port}`, sockets }
}
