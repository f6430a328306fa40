// A PEP 3333 callable. It blocks as it pleases, since it runs on a worker thread.
import { createHash } from 'node:crypto'
import type { WsgiApp } from 'asgi-bridge'

const checksum: WsgiApp = (environ, startResponse) => {
  const hash = createHash('sha256')
  const input = environ['wsgi.input']
  for (let block = input.read(65_536); block.length > 0; block = input.read(65_536)) hash.update(block)
  startResponse('200 OK', [['Content-Type', 'text/plain']])
  return [`${hash.digest('hex')}  ${environ.PATH_INFO}\n`]
}

export default checksum
