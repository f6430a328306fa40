import type { Header } from './scope.js'

/** A string is sent as UTF-8. */
export type Body = Uint8Array | string

/**
 * Headers that an app sends. Rows are plain arrays so that a list built apart from the message needs no cast;
 * that each has two items is checked at run time.
 */
export type SentHeaders = readonly (readonly string[])[]

export interface HttpRequest {
  type: 'http.request'
  body: Uint8Array
  more_body: boolean
  /** On the last message, the trailers of a chunked request. */
  trailers?: Header[]
}

export interface HttpDisconnect {
  type: 'http.disconnect'
  /** Why the connection broke, if it did not close in good order. */
  error?: { code: string; message: string }
}

interface ResponseHead {
  status: number
  headers?: SentHeaders
  /** A custom reason phrase, for hosts that send one. */
  reason?: string
  /** How to spell the names in `headers`, for hosts that keep case. */
  header_names?: readonly string[]
  /** `false` asks the host to add no `Date` header. */
  send_date?: boolean
}

export interface HttpResponseStart extends ResponseHead {
  type: 'http.response.start'
  trailers?: boolean
}

export interface HttpResponseBody {
  type: 'http.response.body'
  body?: Body
  more_body?: boolean
  /** On the last message: `receive` goes on giving the upload, where it would report a disconnect. */
  keep_reading?: boolean
}

export interface HttpResponseTrailers {
  type: 'http.response.trailers'
  headers?: SentHeaders
  /** How to spell the names in `headers`, for hosts that keep case. */
  header_names?: readonly string[]
  more_trailers?: boolean
}

export interface HttpResponsePathsend {
  type: 'http.response.pathsend'
  path: string
  offset?: number
  count?: number
  /** Another spelling of `offset`. */
  range_start?: number
  /** Another spelling of `count`. */
  range_len?: number
}

export interface HttpResponseEarlyHint {
  type: 'http.response.early_hint'
  links: readonly string[]
}

/** Cuts the connection, even before the head. */
export interface HttpResponseAbort {
  type: 'http.response.abort'
}

export type HttpReceiveMessage = HttpRequest | HttpDisconnect
export type HttpSendMessage =
  | HttpResponseStart
  | HttpResponseBody
  | HttpResponseTrailers
  | HttpResponsePathsend
  | HttpResponseEarlyHint
  | HttpResponseAbort

export interface WebSocketConnect {
  type: 'websocket.connect'
}

/** Exactly one of `text` and `bytes` is set. */
export interface WebSocketData {
  type: 'websocket.receive'
  text?: string | null
  bytes?: Uint8Array | null
}

export interface WebSocketDisconnect {
  type: 'websocket.disconnect'
  code: number
  reason?: string
}

export interface WebSocketAccept {
  type: 'websocket.accept'
  subprotocol?: string | null
  headers?: SentHeaders
}

/** Exactly one of `text` and `bytes` is set. */
export interface WebSocketSendData {
  type: 'websocket.send'
  text?: string | null
  bytes?: Uint8Array | null
}

export interface WebSocketClose {
  type: 'websocket.close'
  /** Default 1000. 1005 closes with no code, and 1006 drops the connection. */
  code?: number
  reason?: string | null
}

export interface WebSocketDenialStart extends ResponseHead {
  type: 'websocket.http.response.start'
}

export interface WebSocketDenialBody {
  type: 'websocket.http.response.body'
  body?: Body
  more_body?: boolean
}

export type WebSocketReceiveMessage = WebSocketConnect | WebSocketData | WebSocketDisconnect
export type WebSocketSendMessage =
  WebSocketAccept | WebSocketSendData | WebSocketClose | WebSocketDenialStart | WebSocketDenialBody

export type LifespanReceiveMessage = { type: 'lifespan.startup' } | { type: 'lifespan.shutdown' }
export type LifespanSendMessage =
  | { type: 'lifespan.startup.complete' }
  | { type: 'lifespan.startup.failed'; message?: string }
  | { type: 'lifespan.shutdown.complete' }
  | { type: 'lifespan.shutdown.failed'; message?: string }

export type ReceiveMessage = HttpReceiveMessage | WebSocketReceiveMessage | LifespanReceiveMessage
export type SendMessage = HttpSendMessage | WebSocketSendMessage | LifespanSendMessage
