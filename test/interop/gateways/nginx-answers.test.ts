// Sloppy answers, at every timing, through nginx and through us.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fromCgi, fromFastCgi } from 'asgi-bridge'
import { expect, test } from 'vitest'
import { folderWith, sh, site } from '../../adapters/cgi/scripts.js'
import { end, responder, stdout } from '../../adapters/fastcgi/responder.js'
import { rawConnection } from '../../support/clients.js'
import { capturedWarnings } from '../../support/warnings.js'
import { nginx } from './nginx.js'
import { phpFpm } from './php-fpm.js'

const TYPE = 'Content-Type: text/plain\n'
const withFields = (fields) => `${TYPE}${fields}\n\nbody`

/** What a script prints, and the title of the row in docs/cgi.md if we differ on purpose. */
const ANSWERS = [
  ...['\nbody', '\r\nbody', '\n', '\n\n\nbody', 'X-A: 1\n\nbody', `${TYPE}\n`, `\n${TYPE}\nbody`].map(
    (text) => [text],
  ),
  ...['', 'body', TYPE, 'Some warning\n\nbody', `${TYPE}<html>\n<body>\n\ntext`, 'X-A: 1\r\rbody'].map(
    (text) => [text],
  ),
  ...[
    ...[
      'Status: 404',
      'Status:404 Not Found',
      'status: 201 made',
      'STATUS: 418  Tea ',
      'Status: 200OK',
      'Status: 4040',
    ],
    ...[
      'Status: 299',
      'Status: 600',
      'Status: 999 Odd',
      'Status: OK',
      'Status: 20',
      'Status: HTTP/1.1 404 Not Found',
    ],
    ...[
      'Status: 404\nStatus: 200',
      'Status: 200\nStatus: 200',
      'Status: 422 Ung\xfcltig',
      'Status: 204',
      'Status: 304',
    ],
    ...['Status: 204\nContent-Length: 4', 'Status: 304\nContent-Length: 9', 'Status : 200'],
    ...[
      'Location: http://a.test/',
      'Location: /a',
      'Location: a b',
      'Location: /\xc3\xa9',
      'Status: 200\nLocation: /a',
    ],
    ...['Status: 301', 'Content-Type: text/html', 'Content-Type: text/plain'],
    ...[4, 3, 1, 0, 5, 900, '04', '4 '].map((length) => `Content-Length: ${length}`),
    ...[
      'X-A:',
      'X-A: ',
      'X-A:1',
      'X-A: 1\nX-A: 2',
      'X-A: a:b',
      'X-A: \xe9',
      'X-A: 1\r\r',
      'X-A: 1\rX-B: 2',
      'X-A: \0',
    ],
    ...['X_A: 1', 'X.A: 1', 'X A: 1', ': 1', 'X-A: 1\n more', 'X-A: 1\n\tmore', ' X-A: 1', 'word'],
    ...[
      'Set-Cookie: a=1\nSet-Cookie: b=2',
      'Connection: close',
      'Keep-Alive: timeout=1',
      'Transfer-Encoding: chunked',
    ],
    ...[
      'Content-Encoding: identity',
      'ETag: unquoted',
      'Expires: 0',
      'Trailer: X-A',
      'Upgrade: h2c',
      'Date: never',
    ],
  ].map((fields) => [withFields(fields)]),
  [`HTTP/1.1 404 Not Found\nStatus: 403\n${TYPE}\nbody`, 'An HTTP status line first'],
  [`HTTP/1.1 404 Not Found\n${TYPE}\nbody`, 'An HTTP status line first'],
  ...['Status: 205', 'Location: /a\nLocation: /b', 'X-(A): 1', 'X-\xe9: 1', 'X-A: a\x1bb'].map((field) => [
    withFields(field),
    'What HTTP forbids',
  ]),
  [`\xef\xbb\xbf${TYPE}\nbody`, 'What HTTP forbids'],
  [`\xef\xbb\xbf\n${TYPE}\nbody`],
  ...['Status: 100', 'Status: 101'].map((field) => [withFields(field), 'A `Status` below 200']),
  [withFields('Connection: X-A\nX-A: 1'), 'A header that `Connection` names'],
  ...['Status:', 'Location:'].map((field) => [withFields(field), 'An empty `Status` or `Location`']),
  ...['many', '-1', '4\nContent-Length: 3'].map((length) => [
    withFields(`Content-Length: ${length}`),
    'A `Content-Length` that is no number, or two that differ',
  ]),
  [withFields('X-Accel-Buffering: no'), '`X-Accel-Redirect` and the other `X-Accel` headers'],
  [withFields(`X-A: ${'a'.repeat(9000)}`), 'A head of more than 4 KiB'],
]

const COMPARED = /^(?:x-|content-type|content-encoding|location|set-cookie|etag|expires)/

/** What a client makes of the answer. It reads the wire itself, as Node's client refuses some of what nginx sends. */
async function outcomeOf({ url }, path, method = 'GET') {
  const client = await rawConnection(new URL(url).port, `${method} ${path} HTTP/1.0\r\n\r\n`)
  const [, status, fields, body] =
    (await client.closed).match(/^HTTP\/1\.\d (\d{3}).*?\r\n(.*?)\r\n\r\n(.*)$/s) ?? []
  if (status === '502') return 'bad gateway'
  if (!status) return 'nothing'
  const lines = fields
    .split('\r\n')
    .map((line) => line.replace(/^[^:]*/, (name) => name.toLowerCase()).trim())
  const headers = lines.filter(
    (line) => COMPARED.test(line) && !(/^[23]04$/.test(status) && line.startsWith('content-type')),
  )
  const length = Number(lines.find((line) => line.startsWith('content-length'))?.slice(15) ?? 0)
  const bodyless = method === 'HEAD' || /^[23]04$/.test(status)
  return { status, headers: headers.sort(), body, short: !bodyless && body.length < length }
}

const bytesOf = (path) => Buffer.from(ANSWERS[path.slice(1)][0], 'latin1')
const fastCgiPass = (address) => `location / { include fastcgi.conf; fastcgi_pass ${address}; }`

async function differences(bridge, oracle, method) {
  const found = []
  for (const [place, [text, choice]] of ANSWERS.entries()) {
    const [ours, theirs] = await Promise.all(
      [bridge, oracle].map((server) => outcomeOf(server, `/${place}`, method)),
    )
    const [a, b] = [ours, theirs].map((outcome) => JSON.stringify(outcome))
    if (a !== b && !choice) found.push(`${JSON.stringify(text)}: ${a}, but nginx: ${b}`)
  }
  return found
}

const TIMINGS = {
  'in one record': (bytes) => [Buffer.concat([...(bytes.length ? [stdout(bytes)] : []), end()])],
  'with its last byte late': (bytes) => [
    ...[bytes.subarray(0, -1), bytes.subarray(-1)].filter(({ length }) => length).map((part) => stdout(part)),
    end(),
  ],
  'in a record for each byte': (bytes) => [
    Buffer.concat([...[...bytes].map((byte) => stdout([byte], 3)), stdout(''), end()]),
  ],
  'with no END_REQUEST behind the end of stdout': (bytes) => [Buffer.concat([stdout(bytes), stdout('')])],
}

async function printing(timing) {
  const { address } = await responder(async ({ socket, params }) => {
    for (const write of timing(bytesOf(params.REQUEST_URI))) await sleep(5, socket.setNoDelay().write(write))
    socket.end()
  })
  return { address, oracle: await nginx(fastCgiPass(address)) }
}

test.each(Object.keys(TIMINGS))('a FastCGI answer %s is taken as nginx takes it', async (timing) => {
  capturedWarnings()
  const { address, oracle } = await printing(TIMINGS[timing])
  const bridge = await site(fromFastCgi({ address, script: '/a.php' }))
  expect(await differences(bridge, oracle, 'GET')).toEqual([])
  expect(await differences(bridge, oracle, 'HEAD')).toEqual([])
})

test('the same bytes from a CGI program are taken as nginx takes them', async () => {
  capturedWarnings()
  const { oracle } = await printing(TIMINGS['in one record'])
  const files = Object.fromEntries(ANSWERS.map((_, place) => [place, bytesOf(`/${place}`)]))
  const root = folderWith({ ...files, 'run.cgi': sh('exec cat ".$PATH_INFO"') })
  expect(await differences(await site(fromCgi({ script: join(root, 'run.cgi') })), oracle, 'GET')).toEqual([])
})

test('each choice is documented', () => {
  const page = readFileSync('docs/cgi.md', 'utf8')
  expect(ANSWERS.filter(([, title]) => title && !page.includes(`\n| ${title} |`))).toEqual([])
})

const FLUSH = 'while (ob_get_level()) ob_end_flush(); flush(); usleep(30000);'
const PHP = {
  'a stray newline behind the declared length': [
    'header("Content-Length: 600"); echo str_repeat("x", 600), "\\n";',
    /Content-Length is 600/,
  ],
  'a stray newline that comes late': [
    `header("Content-Length: 600"); echo str_repeat("x", 600); ${FLUSH} echo "\\n";`,
    /Content-Length is 600/,
  ],
  'a stray newline behind a large body': [
    'header("Content-Length: 3000000"); echo str_repeat("x", 3000000), "\\n";',
    /Content-Length is 3000000/,
  ],
  'no header at all': [
    'ini_set("default_mimetype", ""); header_remove(); echo "body";',
    /none of Content-Type/,
  ],
  'a header without a colon': ['header("nocache"); echo "body";', /"nocache" is no header/],
}

test.each(Object.keys(PHP))(
  'PHP that prints %s is answered as under nginx, and the log says so',
  async (title) => {
    const [code, logged] = PHP[title]
    const root = folderWith({ 'a.php': `<?php ${code}` })
    const address = await phpFpm('unix')
    const theirs = await outcomeOf(await nginx(`root ${root}; ${fastCgiPass(`unix:${address}`)}`), '/a.php')
    for (const app of [
      fromFastCgi({ address, root }),
      fromFastCgi({ address, root, keepAlive: true }),
      fromCgi({ root, interpreters: { '.php': 'php-cgi' } }),
    ]) {
      const warnings = capturedWarnings()
      const bridge = await site(app)
      expect(await outcomeOf(bridge, '/a.php')).toEqual(theirs)
      await expect.poll(() => [...warnings, ...bridge.errors].join()).toMatch(logged)
      await bridge.close()
    }
  },
)
