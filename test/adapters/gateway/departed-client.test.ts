import { fromFastCgi } from 'asgi-bridge'
import { describe, expect, test } from 'vitest'
import { rawConnection } from '../../support/clients.js'
import { HEAD, isRunning, shellScript, site } from '../cgi/scripts.js'
import { responder } from '../fastcgi/responder.js'

async function postAndGo({ port }, size) {
  const { socket } = await rawConnection(port)
  socket.write(`POST / HTTP/1.1\r\nHost: a\r\nContent-Length: ${size}\r\n\r\n${'x'.repeat(size)}`, () =>
    socket.destroy(),
  )
}

describe.each([5, 100_000])('a whole body of %i bytes whose client has gone', (size) => {
  test.each(['sleep 0.1; wc -c > size', `${HEAD}; sleep 0.1; wc -c > size`])(
    'reaches the program `%s`',
    async (commands) => {
      const server = await shellScript(commands)
      await postAndGo(server, size)
      expect(await server.written('size')).toBe(String(size))
    },
  )

  test('reaches the FastCGI server, whose connection is then closed', async () => {
    const sizes = []
    const { address, sockets } = await responder(({ body }) => sizes.push(body.length))
    const server = await site(fromFastCgi({ address, script: '/a.php' }))
    await postAndGo(server, size)
    await expect.poll(() => [sizes, sockets[0]?.destroyed]).toEqual([[size], true])
    expect(server.errors).toEqual([])
  })
})

test.each(['sleep 100', `${HEAD}; while :; do echo more; sleep 0.05; done`])(
  'the program `%s` does not outlive such a client for long',
  async (commands) => {
    const server = await shellScript(`echo $$ > pid; ${commands}`)
    await postAndGo(server, 5)
    const pid = await server.written('pid')
    await expect.poll(() => isRunning(pid)).toBe(false)
    expect(server.errors).toEqual([])
  },
)
