import { io } from 'socket.io-client'
import { expect, onTestFinished, test } from 'vitest'
import { openSocket, request } from './support/clients.js'
import { runExample } from './support/processes.js'

async function echoed(url) {
  const { ws, next } = await openSocket(url)
  ws.send('hello')
  return next()
}

test('the mixed example serves Express, Hono and two consumers on one port', async () => {
  const { url, wsUrl } = await runExample('mixed/server.ts')
  const page = await fetch(`${url}/entries`, {
    method: 'POST',
    body: new URLSearchParams({ name: '<b>', note: 'hi' }),
  })
  expect(await page.text()).toContain('<b>&#60;b&#62;</b> hi')
  expect((await request(`${url}/entries`)).text).toBe('[{"name":"<b>","note":"hi"}]')
  expect((await request(`${url}/api/hello/caf%C3%A9`)).text).toBe('{"hello":"café"}')
  expect(await echoed(`${wsUrl}/ws/echo`)).toBe('hello')
  await expect(openSocket(`${wsUrl}/ws/private`)).rejects.toMatchObject({ status: 401 })
  expect(await (await openSocket(`${wsUrl}/ws/private?token=example`)).next()).toBe('Welcome')
})

test('the socket.io example serves both kinds of websocket', async () => {
  const { url, wsUrl } = await runExample('socket-io/server.ts')
  const client = io(url, { path: '/legacy/socket.io', transports: ['websocket'] }).emit('shout', 'hi')
  onTestFinished(() => client.close())
  expect(await new Promise((resolve) => client.on('shouted', resolve))).toBe('HI')
  expect(await echoed(`${wsUrl}/ws`)).toBe('hello')
})

test('the example inside Express takes its own routes and leaves the rest', async () => {
  const { url, wsUrl } = await runExample('inside-express/server.ts')
  expect((await request(`${url}/new/where`)).text).toBe('{"scriptName":"/new","pathInfo":"/where"}')
  expect((await request(`${url}/new/other`)).text).toBe('Express still serves /new/other')
  expect(await echoed(`${wsUrl}/new/ws`)).toBe('hello')
})
