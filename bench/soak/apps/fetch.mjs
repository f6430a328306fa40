import { countSlowly, pieces } from './native.mjs'

export default async function handler(request) {
  const { pathname, search } = new URL(request.url)
  if (pathname === '/down') return new Response(ReadableStream.from(pieces(search.slice(1))))
  return new Response(
    pathname === '/up' ? String(await countSlowly(request.body)) : await request.arrayBuffer(),
  )
}
