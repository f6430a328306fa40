import { pieces } from './native.mjs'

export default function application(environ, startResponse) {
  const input = environ['wsgi.input']
  startResponse('200 OK', [['Content-Type', 'text/plain']])
  if (environ.PATH_INFO === '/down') return pieces(environ.QUERY_STRING)
  if (environ.PATH_INFO === '/echo') return [input.read()]
  let bytes = 0
  for (let piece = input.read(65536); piece.length > 0; piece = input.read(65536)) bytes += piece.length
  return [Buffer.from(String(bytes))]
}
