// An ordinary Express app. It knows nothing of asgi-bridge.
import { fileURLToPath } from 'node:url'
import express from 'express'

const MAX_ENTRIES = 20
const entries: { name: string; note: string }[] = []

const escapeHtml = (text: string) => text.replace(/[&<>"']/g, (sign) => `&#${sign.charCodeAt(0)};`)

export const guestbook = express()
guestbook.use(express.static(fileURLToPath(new URL('public', import.meta.url))))

guestbook.get('/entries', (_req, res) => {
  res.json(entries)
})

guestbook.post('/entries', express.urlencoded({ limit: '2kb' }), (req, res) => {
  const { name, note } = req.body ?? {}
  if (typeof name !== 'string' || typeof note !== 'string' || !name.trim() || !note.trim()) {
    res.status(400).type('text').send('A name and a note are both needed.')
    return
  }
  entries.unshift({ name, note })
  entries.splice(MAX_ENTRIES)
  res.redirect(303, `${req.baseUrl}/`)
})

guestbook.get('/', (req, res) => {
  const items = entries.map(({ name, note }) => `<li><b>${escapeHtml(name)}</b> ${escapeHtml(note)}</li>`)
  res.send(`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Three apps, one port</title>
<base href="${escapeHtml(req.baseUrl)}/">
<link rel="icon" href="data:,">
<link rel="stylesheet" href="style.css">
<script type="module" src="page.js"></script>
<header>
  <h1>Three apps, one port</h1>
  <p>An Express app, a Hono API and native websocket consumers, side by side.</p>
</header>
<main>
  <section>
    <h2>Guestbook <small>Express</small></h2>
    <form method="post" action="entries">
      <label>Name <input name="name" required maxlength="40"></label>
      <label>Note <input name="note" required maxlength="200"></label>
      <button>Sign</button>
    </form>
    <ul id="entries">${items.join('')}</ul>
    <p><a href="entries">The entries as JSON</a></p>
  </section>
  <section>
    <h2>Echo <small>websocket consumer</small></h2>
    <form id="echo">
      <label>Message <input name="message" required autocomplete="off"></label>
      <button disabled>Send</button>
    </form>
    <ul id="messages" aria-live="polite"></ul>
    <p>The socket is <span id="status">connecting</span>. Its neighbour, <code>/ws/private</code>, answers 401.</p>
  </section>
  <section>
    <h2>Greeting <small>Hono</small></h2>
    <p><a href="api/hello/world"><code>GET /api/hello/world</code></a></p>
    <pre id="greeting"></pre>
  </section>
</main>`)
})
