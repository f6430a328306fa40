import { expect, test } from 'vitest'
import { request } from '../../support/clients.js'
import { runExample } from '../../support/processes.js'

test('the proxy example moves the prefix to a header', async () => {
  const { url } = await runExample('proxy/server.ts', { TARGET: undefined })
  expect(JSON.parse((await request(`${url}/legacy/a?b`)).text)).toEqual({ url: '/a?b', prefix: '/legacy' })
})
