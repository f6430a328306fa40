const [join, say, log, status] = ['join', 'say', 'log', 'status'].map((id) => document.getElementById(id))
const sendButton = say.querySelector('button')
let socket
let listening

/** `textContent` keeps what people type from being read as HTML. */
function element(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text })
}

function show({ name, text }, ownName) {
  const entry = element('p', text)
  if (name === undefined) entry.className = 'notice'
  else entry.prepend(element('strong', name))
  entry.classList.toggle('own', name === ownName)
  log.append(entry)
  log.scrollTop = log.scrollHeight
}

function setStatus(text, connected) {
  status.textContent = text
  sendButton.disabled = !connected
  if (connected) say.elements.text.focus()
}

join.addEventListener('submit', (event) => {
  event.preventDefault()
  const name = join.elements.nickname.value.trim()
  const room = join.elements.room.value
  listening?.abort()
  socket?.close()
  log.replaceChildren()
  setStatus('Connecting…', false)

  const url = new URL(`ws/${encodeURIComponent(room)}?${new URLSearchParams({ name })}`, location.href)
  socket = new WebSocket(url.href.replace('http', 'ws'))
  listening = new AbortController()
  const on = (type, listener) => socket.addEventListener(type, listener, { signal: listening.signal })
  on('open', () => setStatus(`In ${room} as ${name}`, true))
  on('message', ({ data }) => show(JSON.parse(data), name))
  on('close', ({ code }) => setStatus(`Disconnected (${code}). Join again.`, false))
})

say.addEventListener('submit', (event) => {
  event.preventDefault()
  socket.send(say.elements.text.value)
  say.reset()
})
