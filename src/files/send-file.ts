import { stat } from 'node:fs/promises'
import type { HttpSend, Send } from '../protocol/app.js'
import { byteLength } from '../protocol/bytes.js'
import { invalidOption } from '../protocol/errors.js'
import { getHeader } from '../protocol/headers.js'
import type { Body } from '../protocol/messages.js'
import { checkOptions } from '../protocol/options.js'
import { respond } from '../protocol/respond.js'
import type { Header, HttpScope } from '../protocol/scope.js'
import { type ByteRange, parseRanges } from './byte-ranges.js'
import { withFileBody } from './file-body.js'
import { type DescribeFile, fileDescriber, SEND_FILE_OPTIONS, type SendFileOptions } from './file-headers.js'
import { type Found, unlessMissing } from './find-file.js'
import { pathOption } from './local-paths.js'
import { failedPrecondition, requestedRange } from './preconditions.js'

/** A response whose body is made of text and ranges of one file. */
interface Plan {
  status: number
  headers: Header[]
  parts: (string | ByteRange)[]
}

/**
 * Answers a request with a file, by its conditional and `Range` headers, or with 404 if there is no such file. The
 * path is trusted: to let a client choose it, use `staticFiles`.
 */
export async function sendFile(
  scope: HttpScope,
  send: HttpSend,
  path: string | URL,
  options: SendFileOptions = {},
): Promise<void> {
  if (scope?.type !== 'http') throw invalidOption("The type of sendFile()'s scope", '"http"', scope?.type)
  checkOptions('sendFile', options, SEND_FILE_OPTIONS)
  const describe = fileDescriber(options)
  const file = pathOption("sendFile()'s path", path)
  const stats = await stat(file).catch(unlessMissing)
  if (!stats?.isFile()) return respond(scope, send as Send, 404)
  return sendFound(scope, send as Send, { path: file, stats }, describe)
}

/** `sendFile` for a regular file that has been looked up. */
export async function sendFound(
  scope: HttpScope,
  send: Send,
  { path, stats }: Found,
  describe: DescribeFile,
): Promise<void> {
  const { size } = stats
  const headers = describe(path, stats)
  const validators = {
    etag: getHeader(headers, 'etag') ?? '',
    lastModified: getHeader(headers, 'last-modified') ?? '',
  }
  const failed = failedPrecondition(scope, validators)
  if (failed === 412) return respond(scope, send, 412, { body: 'Precondition Failed' })
  // A 304 does not describe the content that it leaves out (RFC 9110, 15.4.5).
  if (failed) return sendHead(send, 304, without(headers, /^content-(?:type|encoding|language)$/))

  const range = requestedRange(scope, validators)
  const ranges = range === undefined ? undefined : parseRanges(range, size)
  if (ranges?.length === 0) {
    const reply = { headers: [['content-range', `bytes */${size}`]], body: 'Range Not Satisfiable' }
    return respond(scope, send, 416, reply)
  }
  const plan = ranges
    ? partialContent(headers, ranges, size)
    : { status: 200, headers, parts: [{ offset: 0, count: size }] }
  return carryOut(plan, scope, send, path)
}

function without(headers: readonly Header[], names: RegExp): Header[] {
  return headers.filter(([name]) => !names.test(name))
}

async function sendHead(send: Send, status: number, headers: Header[]): Promise<void> {
  await send({ type: 'http.response.start', status, headers })
  await send({ type: 'http.response.body' })
}

/** RFC 9110, 15.3.7. */
function partialContent(headers: Header[], ranges: ByteRange[], size: number): Plan {
  const span = ({ offset, count }: ByteRange): string => `bytes ${offset}-${offset + count - 1}/${size}`
  const [first, second] = ranges
  if (first && !second) {
    return { status: 206, headers: [...headers, ['content-range', span(first)]], parts: ranges }
  }
  const boundary = crypto.randomUUID()
  const opening = `--${boundary}\r\nContent-Type: ${getHeader(headers, 'content-type')}\r\n`
  const parts = ranges.flatMap((range) => [
    `${range === first ? '' : '\r\n'}${opening}Content-Range: ${span(range)}\r\n\r\n`,
    range,
  ])
  return {
    status: 206,
    headers: [
      ['content-type', `multipart/byteranges; boundary=${boundary}`],
      ...without(headers, /^content-type$/),
    ],
    parts: [...parts, `\r\n--${boundary}--\r\n`],
  }
}

async function carryOut(plan: Plan, scope: HttpScope, send: Send, path: string): Promise<void> {
  const { status, headers, parts } = plan
  let left = parts.reduce((sum, part) => sum + (typeof part === 'string' ? byteLength(part) : part.count), 0)
  headers.push(['content-length', String(left)])
  if (scope.method === 'HEAD' || left === 0) return sendHead(send, status, headers)

  const pathsend = scope.extensions?.['http.response.pathsend']
  const [first] = parts
  if (typeof first === 'object' && pathsend && (pathsend.ranges || status === 200)) {
    await send({ type: 'http.response.start', status, headers })
    return send({ type: 'http.response.pathsend', path, ...(pathsend.ranges && first) })
  }

  const sendPiece = (body: Body): Promise<void> => {
    left -= byteLength(body)
    return send({ type: 'http.response.body', body, more_body: left > 0 })
  }
  return withFileBody({ path, offset: 0, count: undefined }, async (file) => {
    await send({ type: 'http.response.start', status, headers })
    for (const part of parts) {
      if (typeof part === 'string') await sendPiece(part)
      // Copied, as middleware that hides path send does so to read the body, and tends to keep its pieces.
      else
        for await (const chunk of file.chunks(part.offset, part.count)) await sendPiece(new Uint8Array(chunk))
    }
  })
}
