// An ordinary Hono app. Under its mount it sees paths without the prefix.
import { Hono } from 'hono'

export const api = new Hono()
api.get('/hello/:name', (context) => context.json({ hello: context.req.param('name') }))
