import { expect, test } from 'vitest'
import { runExample } from '../../support/processes.js'

test('the CGI example runs its script', async () => {
  const { url } = await runExample('cgi/server.ts')
  const text = await (await fetch(`${url}/cgi-bin/hello.cgi/any/path`)).text()
  expect(text).toBe('Hello from /cgi-bin/hello.cgi\nThe rest of the path is /any/path\n')
})
