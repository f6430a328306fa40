#!/usr/bin/env node
// An Express app as a CGI program. It imports the built package, so run `npm run build` first. To try it by hand:
//   REQUEST_METHOD=GET PATH_INFO=/hello/you examples/run-cgi/app.mjs
import { fromNode, runCgi } from 'asgi-bridge'
import express from 'express'

const app = express()
app.get('/', (req, res) => res.redirect(`${req.baseUrl}/hello/world`))
app.get('/hello/:name', (req, res) => {
  res.json({ hello: req.params.name, baseUrl: req.baseUrl, url: req.url, originalUrl: req.originalUrl })
})
app.post('/echo', express.json({ limit: '10mb' }), (req, res) => res.json(req.body))

await runCgi(fromNode(app))
