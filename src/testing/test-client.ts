import { type FetchClasses, loadFetchClasses } from '../adapters/fetch/fetch-classes.js'
import { fetchScope } from '../adapters/fetch/to/request-scope.js'
import { requestAuthority } from '../environ/authority.js'
import { HOST_OPTIONS, type HostOptions } from '../host/host.js'
import type { App } from '../protocol/app.js'
import { AsgiError, type HeadersLike, invalidOption, show } from '../protocol/errors.js'
import { getHeader, offeredSubprotocols, toHeaderPairs } from '../protocol/headers.js'
import { checkOptions } from '../protocol/options.js'
import { type Extensions, type HttpScope, handshakeScope, websocketScope } from '../protocol/scope.js'
import { CookieJar, type Cookies } from './cookie-jar.js'
import { TestHost } from './test-host.js'
import { TestHttpExchange } from './test-http-exchange.js'
import { type TestResponse, testResponse } from './test-response.js'
import { TestSocket, WebSocketDenied } from './test-socket.js'
import { TestWebSocketExchange } from './test-websocket-exchange.js'

const EXTENSIONS = {
  'http.response.trailers': {},
  'http.response.pathsend': { ranges: true },
  'http.response.early_hint': {},
  'websocket.http.response': {},
}
const HANDSHAKE_HEADERS = {
  connection: 'Upgrade',
  upgrade: 'websocket',
  'sec-websocket-key': 'AAAAAAAAAAAAAAAAAAAAAA==',
  'sec-websocket-version': '13',
}

export interface TestClientOptions extends Pick<HostOptions, 'rootPath' | 'lifespan'> {
  /** The scheme and host of requests that give only a path. Default `http://localhost`. */
  origin?: string
  /** Milliseconds after which any one wait fails. Default 3000. */
  timeout?: number
  /** Gets the app's errors, which then show as on a server: a 500, a broken body, 1011. Default: they are rethrown. */
  onError?: HostOptions['onError']
  /** The extensions to offer, to try an app on a poorer host. Default: all four. */
  extensions?: readonly (keyof typeof EXTENSIONS)[]
}

export interface TestSocketOptions {
  subprotocols?: readonly string[]
  headers?: HeadersLike
}

/** Runs an app's lifespan start-up, and gives a client that calls it in this process, without a socket. */
export async function testClient(app: App, options: TestClientOptions = {}): Promise<TestClient> {
  checkOptions<TestClientOptions & HostOptions>('testClient', options, {
    ...HOST_OPTIONS,
    origin: 'checked',
    timeout: 'checked',
    extensions: 'checked',
  })
  const host = new TestHost(app, options)
  const client = new TestClient(host, options, await loadFetchClasses())
  await host.start()
  return client
}

export class TestClient implements AsyncDisposable {
  readonly #host: TestHost
  readonly #classes: FetchClasses
  readonly #origin: string
  readonly #extensions: [string, object][]
  readonly #jar = new CookieJar()

  constructor(host: TestHost, options: TestClientOptions, classes: FetchClasses) {
    const { origin = 'http://localhost', extensions = Object.keys(EXTENSIONS) } = options
    if (!/^https?:\/\/[^/]+\/?$/.test(origin) || !URL.canParse(origin)) {
      throw invalidOption('origin', 'a scheme and a host, such as "https://example.com"', origin)
    }
    if (!Array.isArray(extensions) || !extensions.every((name) => Object.hasOwn(EXTENSIONS, name))) {
      throw invalidOption('extensions', `a list of any of ${Object.keys(EXTENSIONS).join(', ')}`, extensions)
    }
    this.#host = host
    this.#classes = classes
    this.#origin = new URL(origin).origin
    this.#extensions = Object.entries(EXTENSIONS).filter(([name]) => extensions.includes(name))
  }

  get cookies(): Cookies {
    return this.#jar
  }

  /** Like `fetch`, it resolves at the head. Redirects are not followed. */
  readonly fetch = async (input: string | URL | Request, init: RequestInit = {}): Promise<TestResponse> => {
    const request = await this.#request(input, init)
    request.signal.throwIfAborted()
    const scope = this.#scope(request, 'http')
    const exchange = new TestHttpExchange(scope, request, this.#classes)
    this.#keepCookies(exchange)
    const call = this.#host.begin(exchange, `${scope.method} ${show(scope.path)}`)
    exchange.followSignal()
    return testResponse(exchange, call, request, this.#classes)
  }

  /** Resolves once the app accepts. A refusal rejects with `WebSocketDenied`. */
  readonly websocket = async (path: string | URL, options: TestSocketOptions = {}): Promise<TestSocket> => {
    checkOptions('websocket', options, { subprotocols: 'checked', headers: 'object' })
    const { subprotocols = [], headers } = options
    if (!Array.isArray(subprotocols)) throw invalidOption('subprotocols', 'a list of strings', subprotocols)
    const request = await this.#request(path, { headers: toHeaderPairs(headers) })
    for (const [name, value] of Object.entries(HANDSHAKE_HEADERS)) request.headers.set(name, value)
    if (subprotocols.length > 0) request.headers.set('sec-websocket-protocol', subprotocols.join(', '))
    const handshake = this.#scope(request, 'websocket')
    const scope = websocketScope(handshake, offeredSubprotocols(handshake.headers))
    const exchange = new TestWebSocketExchange(scope, () =>
      this.#keepCookies(new TestHttpExchange(handshakeScope(scope), request, this.#classes)),
    )
    const call = this.#host.begin(exchange, `websocket ${show(scope.path)}`)
    const answer = await call.wait('the app to accept or refuse', exchange.answer.promise)
    if (answer instanceof TestHttpExchange) {
      throw new WebSocketDenied(await testResponse(answer, call, request, this.#classes))
    }
    const accepted = new this.#classes.Headers(answer.headers)
    this.#jar.store(accepted, scope.raw_path as string)
    return new TestSocket(exchange, call, answer.subprotocol, accepted)
  }

  /** Disconnects what is open and runs lifespan shutdown. Throws any error of the app that no request has thrown. */
  readonly close = (): Promise<void> => this.#host.close();

  [Symbol.asyncDispose](): Promise<void> {
    return this.close()
  }

  async #request(input: string | URL | Request, init: RequestInit): Promise<Request> {
    if (this.#host.draining) {
      throw new AsgiError('ERR_ASGI_TEST_CLIENT_CLOSED', 'This test client is closed. Make a new one.')
    }
    if (init.redirect && init.redirect !== 'manual') {
      throw invalidOption('redirect', '"manual", as the test client follows none', init.redirect)
    }
    let target = input
    // Appended, not resolved, or `//a` would name a host.
    if (typeof input === 'string')
      target = input[0] === '/' ? this.#origin + input : new URL(input, this.#origin)
    const request = new this.#classes.Request(target, { duplex: 'half', ...init })
    // Over a network, fetch tells the length of any body but a stream.
    if (
      init.body != null &&
      !(Symbol.asyncIterator in Object(init.body)) &&
      !request.headers.has('content-length')
    ) {
      request.headers.set('content-length', String((await request.clone().arrayBuffer()).byteLength))
    }
    return request
  }

  #scope(request: Request, type: 'http' | 'websocket'): HttpScope {
    const scope = fetchScope(request, this.#host.root, {
      platform: { name: 'test' },
      client: ['127.0.0.1', 50000],
    })
    const { name, port } = requestAuthority(scope)
    scope.server = [name, port]
    scope.extensions = Object.fromEntries(
      this.#extensions.filter(([key]) => key.startsWith(type)),
    ) as Extensions
    const cookie = this.#jar.headerFor(scope.raw_path as string)
    if (cookie && getHeader(scope.headers, 'cookie') === undefined) scope.headers.push(['cookie', cookie])
    return scope
  }

  #keepCookies(exchange: TestHttpExchange): TestHttpExchange {
    const path = exchange.scope.raw_path as string
    exchange.response.then(({ headers }) => this.#jar.store(headers, path))
    return exchange
  }
}
