import { fromCgi } from 'asgi-bridge'
import { expect, test } from 'vitest'
import { folderWith, loggedError, site } from '../../adapters/cgi/scripts.js'

const ECHO = `
read(STDIN, my $body, $ENV{CONTENT_LENGTH});
print "Content-type: text/plain\\n\\n";
print "$ENV{PATH_INFO} $body";
`
const windows = (text) => text.replaceAll('\n', '\r\n')

test.each([
  ['by its #! line', `#!/usr/bin/perl${ECHO}`, {}],
  ['with CRLF, if a switch follows the path', windows(`#!/usr/bin/perl -w${ECHO}`), {}],
  ['with CRLF, by an interpreter', windows(`#!C:\\Perl\\perl.exe${ECHO}`), { '.pl': 'perl' }],
  ['with a byte-order mark, by an interpreter', `\ufeff#!/usr/bin/perl${ECHO}`, { '.pl': ['perl', '-T'] }],
])('a Perl script runs %s', async (_, text, interpreters) => {
  const { get } = await site(fromCgi({ root: folderWith({ 'résumé 2.pl': text }), interpreters }))
  const response = await get('/r%C3%A9sum%C3%A9%202.pl/caf%C3%A9', { method: 'POST', body: 'a=1' })
  expect([response.status, response.text]).toEqual([200, '/café a=1'])
})

test('a Perl script that does not compile is a 502, with its message in the log', async () => {
  const lines = []
  const root = folderWith({ 'a.pl': '#!/usr/bin/perl\nuse No::Such::Module;\n' })
  const server = await site(fromCgi({ root, onStderr: (line) => lines.push(line) }))
  expect((await server.get('/a.pl')).status).toBe(502)
  expect((await loggedError(server)).message).toMatch(/with no output/)
  await expect.poll(() => lines.join()).toContain("Can't locate No/Such/Module.pm")
})

test('an nph- script streams its own response', async () => {
  const script =
    '#!/usr/bin/perl\n$| = 1; print "$ENV{SERVER_PROTOCOL} 202 Accepted\\r\\n\\r\\ntick"; sleep 600;\n'
  const { url } = await site(fromCgi({ root: folderWith({ 'nph-clock.pl': script }) }))
  const response = await fetch(`${url}/nph-clock.pl`)
  const reader = response.body.getReader()
  expect([response.status, Buffer.from((await reader.read()).value).toString()]).toEqual([202, 'tick'])
  await reader.cancel()
})
