import { expect, test } from 'vitest'
import { openSocket } from '../../support/clients.js'
import { runExample } from '../../support/processes.js'
import { openBrowser } from '../browser.js'
import { startRedis } from './redis-server.js'

const announce = (url, room, body) =>
  fetch(`${url}/api/rooms/${room}/announcements`, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify(body),
  })

test('the chat example carries text between pages in one room, and from its Express route', async () => {
  const [{ url, program }, browser] = await Promise.all([
    runExample('chat/server.ts', { REDIS_URL: '' }),
    openBrowser(),
  ])
  const join = async (name, room) => {
    const page = await browser.newPage()
    await page.goto(url)
    await page.getByLabel('Name').fill(name)
    await page.getByLabel('Room').fill(room)
    await page.getByRole('button', { name: 'Join' }).click()
    await page.getByText(`${name} has joined`).waitFor()
    return page
  }
  const say = async (page, text) => {
    await page.getByRole('textbox', { name: 'Message' }).fill(text)
    await page.keyboard.press('Enter')
    await page.getByRole('log').getByText(text).waitFor()
  }
  const lines = (page) => () => page.locator('#log p').allInnerTexts()
  const markup = '<img src=x onerror="document.title=1"> & é'

  const ada = await join('Ada', 'tea/room')
  const bob = await join('<b>Bob</b>', 'tea/room')
  const cy = await join('Cy', 'lobby')
  await say(ada, 'Hello')
  await say(bob, markup)
  expect((await announce(url, 'tea%2Froom', { text: 'Tea is ready' })).status).toBe(204)
  const shared = ['<b>Bob</b> has joined', 'Ada\nHello', `<b>Bob</b>\n${markup}`, 'Tea is ready']
  await expect.poll(lines(bob)).toEqual(shared)
  await bob.close()
  await expect.poll(lines(ada)).toEqual(['Ada has joined', ...shared, '<b>Bob</b> has left'])
  await say(cy, 'Anyone?')
  expect(await lines(cy)()).toEqual(['Cy has joined', 'Cy\nAnyone?'])
  expect(program.output).toMatch(/^Open .*\n$/)
})

test('two chat processes share their rooms through Redis, and refuse bad requests', async () => {
  const { url: REDIS_URL } = await startRedis()
  const [one, two] = await Promise.all([1, 2].map(() => runExample('chat/server.ts', { REDIS_URL })))
  const { next } = await openSocket(`${one.wsUrl}/ws/lobby?name=Ada`)
  expect(JSON.parse(await next())).toEqual({ text: 'Ada has joined' })
  await announce(two.url, 'lobby', { text: 'From afar' })
  expect(JSON.parse(await next())).toEqual({ text: 'From afar' })

  expect((await announce(two.url, 'lobby', {})).status).toBe(400)
  await expect(openSocket(`${one.wsUrl}/ws/lobby`)).rejects.toMatchObject({ status: 400 })
  const foreign = openSocket(`${one.wsUrl}/ws/lobby?name=Eve`, { origin: 'http://other.test' })
  await expect(foreign).rejects.toMatchObject({ status: 403 })
})
