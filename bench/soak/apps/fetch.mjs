import { countSlowly, pieces } from './native.mjs'

export default async function handler(request) {
  const { pathname, search } = new URL(request.url)
  // A small body is one piece in memory, which takes another way out than a stream.
  if (pathname === '/down' && search.slice(1) <= 100) return new Response('x'.repeat(search.slice(1)))
  if (pathname === '/down') return new Response(ReadableStream.from(pieces(search.slice(1))))
  return new Response(
    pathname === '/up' ? String(await countSlowly(request.body)) : await request.arrayBuffer(),
  )
}
