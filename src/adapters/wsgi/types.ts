import type { Environ } from '../../environ/build-environ.js'
import type { Body, SentHeaders } from '../../protocol/messages.js'
import type { HttpScope } from '../../protocol/scope.js'

/** The request body. Every read is synchronous, and gives no bytes at the end. Iterating gives lines. */
export interface WsgiInput extends Iterable<Buffer> {
  /** Up to `size` bytes; by default, all that is left. */
  read(size?: number | null): Buffer
  /** The next line with its LF, or at most `size` bytes of it. */
  readline(size?: number | null): Buffer
  /** All lines, or only those up to the one that reaches `hint` bytes. */
  readlines(hint?: number | null): Buffer[]
}

export interface WsgiErrors {
  write(text: string): void
  writelines(lines: Iterable<string>): void
  flush(): void
}

/** A file descriptor, a `FileHandle`, or anything with a synchronous `read` that gives no bytes at the end. */
export type WsgiFile =
  | number
  | { fd: number; close(): unknown }
  | { read(size: number): Body | null | undefined; close?(): unknown }

/** What a callable returns. Strings are sent as UTF-8, and `close` is called on every exit. */
export type WsgiBody = (Iterable<Body> | AsyncIterable<Body>) & { close?(): unknown }

/** The CGI variables, which are byte strings, and the keys of PEP 3333. */
export interface WsgiEnviron extends Pick<Environ, CgiName> {
  CONTENT_TYPE?: string
  CONTENT_LENGTH?: string
  REMOTE_ADDR?: string
  HTTPS?: string
  'wsgi.version': [1, 0]
  'wsgi.url_scheme': string
  'wsgi.input': WsgiInput
  'wsgi.input_terminated': boolean
  'wsgi.errors': WsgiErrors
  'wsgi.file_wrapper': (file: WsgiFile, blockSize?: number) => Iterable<Body> & { close(): unknown }
  'wsgi.multithread': boolean
  'wsgi.multiprocess': boolean
  'wsgi.run_once': boolean
  /** Absent on a worker thread. */
  'asgi.scope'?: HttpScope
  [header: `HTTP_${string}`]: string | undefined
  [name: string]: unknown
}

type CgiName = keyof { [Name in keyof Environ as string extends Name ? never : Name]: true }

/** Sends bytes ahead of the returned body. An async callable may await it, for back-pressure. */
export type WsgiWrite = (data: Body) => Promise<void>

/** Stores a status such as `200 OK` and the headers. With `excInfo`, an error, it replaces them or throws that error. */
export type StartResponse = (status: string, headers: SentHeaders, excInfo?: unknown) => WsgiWrite

/** An application as in PEP 3333. */
export type WsgiApp = (environ: WsgiEnviron, startResponse: StartResponse) => WsgiBody | Promise<WsgiBody>

/** What `toWsgi` gives. */
export interface WsgiCallable<Pieces> {
  (
    environ: Readonly<Record<string, unknown>>,
    startResponse: (status: string, headers: [name: string, value: string][]) => unknown,
  ): Pieces & { close(): void }
  /** Waits for open requests, then runs lifespan shutdown. */
  close(): Promise<void>
}
