import type { ClientRequest, IncomingMessage } from 'node:http'
import type { Socket } from 'node:net'
import { requestOrigin } from '../../environ/authority.js'
import { hasPrefix } from '../../environ/paths.js'
import type { Send } from '../../protocol/app.js'
import { show } from '../../protocol/errors.js'
import { checkFieldValue, fromRawHeaders, headerTokens, withoutHopByHop } from '../../protocol/headers.js'
import type { ConnectionScope } from '../../protocol/scope.js'
import { isBadHead, upstreamFailed } from './failures.js'
import { divide, type Forwarding } from './forwarding.js'

// The origin, the path, and what follows that.
const ABSOLUTE_URL = /^(https?:\/\/[^/?#\\]*)([^?#]*)(.*)$/i
const REFRESH_URL = /^([^;,]*[;,]\s*url\s*=\s*)(.*)$/i

interface HasServer {
  server?: { maxHeaderSize?: number }
}

/** Sets the limits of the response's head. With no limit of its own, the proxy takes that of the server that it runs in. */
export function limitHead(request: ClientRequest, scope: ConnectionScope, forwarding: Forwarding): void {
  const { req, socket } = (scope.platform ?? {}) as { req?: { socket?: Socket }; socket?: Socket }
  const maxHeaderSize =
    forwarding.maxHeaderBytes ?? ((req?.socket ?? socket) as HasServer | undefined)?.server?.maxHeaderSize
  // Past its default count, Node drops headers silently. The size of the head bounds them.
  Object.assign(request, { maxHeaderSize, maxHeadersCount: 0 })
}

/** Passes on the head of a response, or of a handshake's refusal. One that cannot go on is the upstream's failure. */
export async function sendHead(
  response: IncomingMessage,
  scope: ConnectionScope,
  send: Send,
  forwarding: Forwarding,
  trailers: boolean,
): Promise<void> {
  const { statusCode: status = 0, statusMessage: reason } = response
  const { target } = forwarding
  if (status < 200) throw upstreamFailed(target, `answered with status ${status}`)
  const names: string[] = []
  const all = fromRawHeaders(response.rawHeaders, names)
  // Node undoes only the chunks, and the client would not learn of another coding.
  const coding = headerTokens(all, 'transfer-encoding').find((name) => !/^(?:chunked|identity|)$/.test(name))
  if (coding) throw upstreamFailed(target, `used ${show(coding)} as a Transfer-Encoding, unasked`)
  const headers = withoutHopByHop(all)
  for (const header of forwarding.rewriteLocation ? headers : []) {
    if (header[0] === 'location') header[1] = publicUrl(header[1], scope, forwarding)
    else if (header[0] === 'refresh') {
      header[1] = header[1].replace(REFRESH_URL, (_, delay, url) => delay + publicUrl(url, scope, forwarding))
    }
  }
  try {
    checkFieldValue('the reason phrase', reason)
    await send({ type: 'http.response.start', status, reason, headers, header_names: names, trailers })
  } catch (error) {
    throw isBadHead(error) ? upstreamFailed(target, 'sent a bad head', error) : error
  }
}

/** Turns a URL that names the upstream's own address into the one by which the client reaches that place, byte for byte. */
function publicUrl(url: string, scope: ConnectionScope, forwarding: Forwarding): string {
  const { origin, base } = forwarding.target
  const [, start = '', path = '', rest = ''] = ABSOLUTE_URL.exec(url) ?? []
  if (!URL.canParse(start) || new URL(start).origin !== origin || !hasPrefix(path, base)) return url
  return requestOrigin(scope) + (divide(scope, forwarding).prefix + path.slice(base.length) || '/') + rest
}
