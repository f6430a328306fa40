// What the tests of Debian's apps share.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { expect } from 'vitest'
import { codeBlocks } from '../../support/docs.js'
import { freePort, runProgram, temporaryFolder } from '../../support/processes.js'

/** Runs the block of a page that names `word`, with our own port and the paths in `replaced`. */
export async function documented(page, word, replaced) {
  let { code } = codeBlocks(page).find((block) => block.code.includes(word))
  expect(code.split('\n').filter((line) => !/^(?:import |$)/.test(line)).length).toBeLessThanOrEqual(5)
  const port = await freePort()
  const ours = {
    ...replaced,
    'port: 8000': `port: ${port}`,
    'asgi-bridge': pathToFileURL('src/index.ts').href,
  }
  for (const [from, to] of Object.entries(ours)) {
    expect(code).toContain(from)
    code = code.replace(from, to)
  }
  const file = join(temporaryFolder(), 'server.mts')
  writeFileSync(file, code)
  const program = runProgram(process.execPath, ['--import', 'tsx', file])
  await program.listening(port)
  return { url: `http://127.0.0.1:${port}`, program }
}

/** A page that reaches no host but `url`. */
export async function pageAt(browser, url) {
  const page = await browser.newPage({ baseURL: url })
  await page.route(
    ({ origin }) => origin !== url,
    (route) => route.abort(),
  )
  return page
}

/** Opens a page. `urls` fills with what the browser loads successfully, less the parts that change. */
async function visit(browser, { url }, path, waitUntil) {
  const page = await pageAt(browser, url)
  const urls = new Set()
  page.on('response', (response) => {
    if (response.ok()) urls.add(response.url().slice(url.length).replace(/&\d+$/, ''))
  })
  await page.goto(path, { waitUntil })
  return { page, urls }
}

/** Expects each page to load through `bridge` all that it loads through `oracle`, and gives that. */
export async function expectSameAssets(browser, oracle, bridge, paths) {
  const all = []
  for (const path of paths) {
    const theirs = await visit(browser, oracle, path, 'networkidle')
    await theirs.page.close()
    const ours = await visit(browser, bridge, path, 'load')
    await expect.poll(() => [...theirs.urls].filter((url) => !ours.urls.has(url))).toEqual([])
    await ours.page.close()
    all.push(...theirs.urls)
  }
  return all
}
