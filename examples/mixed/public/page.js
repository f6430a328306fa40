const form = document.querySelector('#echo')
const socket = new WebSocket(new URL('ws/echo', document.baseURI.replace(/^http/, 'ws')))

function showStatus() {
  const open = socket.readyState === WebSocket.OPEN
  document.querySelector('#status').textContent = open ? 'open' : 'closed'
  form.querySelector('button').disabled = !open
}

socket.addEventListener('open', showStatus)
socket.addEventListener('close', showStatus)
socket.addEventListener('message', ({ data }) => {
  document
    .querySelector('#messages')
    .prepend(Object.assign(document.createElement('li'), { textContent: data }))
})

form.addEventListener('submit', (event) => {
  event.preventDefault()
  socket.send(form.elements.message.value)
  form.reset()
})

document.querySelector('#greeting').textContent = await (await fetch('api/hello/world')).text()
