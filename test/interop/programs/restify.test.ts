import { expect, test } from 'vitest'
import { announced, COMMAND, LIBRARY, node, posting, project, seen } from './ways.js'

const FILES = {
  'app.cjs': `
    const restify = require('restify')
    const server = restify.createServer()
    server.use(restify.plugins.queryParser(), restify.plugins.bodyParser())
    server.get('/hello/:name', async (req, res) => { res.send({ ...req.params, ...req.query }) })
    server.post('/echo', async (req, res) => { res.send(201, req.body) })
    server.get('/fail', async () => { throw new Error('failed') })
    module.exports = server`,
  'plain.cjs': `const server = require('./app.cjs')
    server.listen(0, '127.0.0.1', () => console.log('Listening on', server.url))`,
  'host.mjs': `
    import { fromNode, mount, router, serve, validate } from '${LIBRARY}'
    import server from './app.cjs'
    const app = router([mount('/x', fromNode(server)), mount('/checked', validate(fromNode(server)))])
    console.log('Listening on', (await serve(app, { port: 0 })).url)`,
}

const visit = (url) =>
  Promise.all([
    seen(`${url}/hello/you?a=1`),
    seen(`${url}/echo`, posting({ a: 1 })),
    seen(`${url}/echo`),
    seen(`${url}/fail`),
    seen(`${url}/missing`),
  ])

test('an exported restify server answers as with its own listen, by the command and by fromNode', async () => {
  const folder = project(FILES)
  const expected = await visit((await announced(node(folder, ['plain.cjs']))).url)
  expect(expected.map(({ status }) => status)).toEqual([200, 201, 405, 500, 404])
  const command = await announced(node(folder, [COMMAND, 'app.cjs', '--port', '0']))
  expect(await visit(command.url)).toEqual(expected)
  const host = await announced(node(folder, ['host.mjs']))
  expect(await visit(`${host.url}/x`)).toEqual(expected)
  expect(await visit(`${host.url}/checked`)).toEqual(expected)
})
