import { existsSync, realpathSync, statSync } from 'node:fs'
import { join, relative } from 'node:path'
import { staticFiles } from 'asgi-bridge'
import fc from 'fast-check'
import { expect, test, vi } from 'vitest'
import { capturedWarnings } from '../../support/warnings.js'
import { site, variablesOf } from '../cgi/scripts.js'
import { ADAPTERS, SCRIPT, treeWith } from './folders.js'

// Each property makes 1200 requests, which a busy machine must have time for.
vi.setConfig({ testTimeout: 120_000 })

const FOLDERS = ['www', 'www/sub', 'allowed', 'allowed/sub', 'www-private', 'allowed-not']
const FILES = Object.fromEntries(
  FOLDERS.flatMap((folder) => [
    [`${folder}/a.cgi`, SCRIPT],
    [`${folder}/a.cgi~`, SCRIPT],
    [`${folder}/a.txt`, `FILE=${folder}/a.txt`],
  ]),
)
const LINK_NAMES = ['link', 'link.cgi', 'link.txt', 'index.cgi', 'index.html']
const PLACES = FOLDERS.flatMap((folder) => LINK_NAMES.map((name) => `${folder}/${name}`))

const links = fc.dictionary(
  fc.constantFrom(...PLACES),
  fc.oneof(
    fc.constantFrom('.', ...FOLDERS),
    fc.constantFrom(...Object.keys(FILES)),
    fc.constantFrom(...PLACES),
  ),
  { minKeys: 20, maxKeys: PLACES.length },
)
const plain = fc.constantFrom(...LINK_NAMES, 'a.cgi', 'a.cgi~', 'a.txt', 'sub', '')
const odd = fc.constantFrom(
  '..',
  '.',
  '%2e%2e',
  '..%2f',
  '%5c..',
  '%00',
  'A.CGI',
  'a.cgi.',
  'a%2Ecgi',
  'a.cgi%20',
  ...FOLDERS,
)
const path = fc.array(fc.oneof({ arbitrary: plain, weight: 4 }, { arbitrary: odd, weight: 1 }), {
  minLength: 1,
  maxLength: 3,
})
const paths = fc.array(
  path.map((segments) => `/${segments.join('/')}`),
  { minLength: 40, maxLength: 40 },
)

test.each(Object.keys(ADAPTERS))(
  '%s runs and reads nothing outside the allowed folders, and serves no source',
  async (name) => {
    capturedWarnings()
    const adapter = await ADAPTERS[name]()
    const reached = new Set()
    const property = fc.asyncProperty(
      links,
      paths,
      fc.boolean(),
      fc.boolean(),
      async (made, asked, follows, rewrites) => {
        const base = treeWith(FILES, made)
        const root = join(base, 'www')
        const front = join(root, 'link.cgi')
        const server = await site(
          adapter({
            root,
            index: existsSync(front) && statSync(front).isFile() ? 'link.cgi' : undefined,
            followSymlinks: follows && [join(base, 'allowed')],
            // Neither a careless `files` nor a `rewrite` that decodes a second time may widen what is allowed.
            files: staticFiles(root, { followSymlinks: true }),
            rewrite: rewrites ? (text) => text.slice('/r'.length) : undefined,
          }),
        )
        for (const each of asked) {
          const response = await server.get(rewrites ? `/r${each.replaceAll('%', '%25')}` : each)
          const { SCRIPT_FILENAME, FILE } = variablesOf(response)
          const used = SCRIPT_FILENAME ? relative(base, realpathSync(SCRIPT_FILENAME)) : FILE
          expect(response.text).not.toContain('SECRET')
          if (!used) continue
          expect(used).toMatch(follows ? /^(?:www|allowed)\// : /^www\//)
          reached.add(`${FILE ? 'read' : 'ran'} in ${used.split('/')[0]}`)
        }
        await server.close()
      },
    )
    await fc.assert(property, { seed: 3875, numRuns: 30 })
    expect([...reached].sort()).toEqual(['ran in allowed', 'ran in www', 'read in allowed', 'read in www'])
  },
)

test('staticFiles by itself reads nothing outside the allowed folders', async () => {
  capturedWarnings()
  const files = Object.fromEntries(Object.keys(FILES).map((file) => [file, `FILE=${file}`]))
  const reached = new Set()
  const property = fc.asyncProperty(links, paths, fc.boolean(), async (made, asked, follows) => {
    const base = treeWith(files, made)
    const server = await site(
      staticFiles(join(base, 'www'), { followSymlinks: follows && [join(base, 'allowed')] }),
    )
    for (const each of asked) {
      const { FILE } = variablesOf(await server.get(each))
      if (!FILE) continue
      expect(FILE).toMatch(follows ? /^(?:www|allowed)\// : /^www\//)
      reached.add(FILE.split('/')[0])
    }
    await server.close()
  })
  await fc.assert(property, { seed: 3875, numRuns: 30 })
  expect([...reached].sort()).toEqual(['allowed', 'www'])
})
