import { expect, test } from 'vitest'
import { runExample } from '../support/processes.js'
import { openBrowser } from './browser.js'

test('Chromium submits the form, sends a message and sees it come back', async () => {
  const { url } = await runExample('mixed/server.ts')
  const page = await (await openBrowser()).newPage({ viewport: { width: 900, height: 900 } })
  const problems = []
  page.on('pageerror', (error) => problems.push(error)).on('console', (line) => problems.push(line.text()))
  await page.goto(url)

  await page.getByLabel('Name').fill('A visitor')
  await page.getByLabel('Note').fill('<i>Signed</i> through Express')
  await page.getByRole('button', { name: 'Sign' }).click()
  expect(await page.locator('#entries li').textContent()).toBe('A visitor <i>Signed</i> through Express')

  await page.getByLabel('Message').fill('Hello, café')
  await page.getByRole('button', { name: 'Send' }).click()
  expect(await page.locator('#messages li').textContent()).toBe('Hello, café')
  await expect.poll(() => page.locator('#greeting').textContent()).toBe('{"hello":"world"}')
  expect(problems).toEqual([])
  if (process.env.SCREENSHOT) await page.screenshot({ path: process.env.SCREENSHOT })
})
