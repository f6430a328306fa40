import type { FetchClasses } from '../adapters/fetch/fetch-classes.js'
import { AsgiError } from '../protocol/errors.js'
import { handled, ignore } from '../protocol/promises.js'
import type { Call } from './test-host.js'
import type { TestHttpExchange } from './test-http-exchange.js'

/** A real `Response`, with what fetch cannot show. */
export interface TestResponse extends Response {
  /** The links of every early hint, in order. */
  readonly earlyHints: readonly string[]
  /** Resolves once the response is complete. A large body must be read first. */
  readonly trailers: Promise<Headers>
}

/** The exchange's response, with a body that throws the app's own error and never waits for ever. */
export async function testResponse(
  exchange: TestHttpExchange,
  call: Call,
  request: Request,
  { Response, Headers }: FetchClasses,
): Promise<TestResponse> {
  const { body, status, statusText, headers } = await call.wait(
    'the head of the response to',
    exchange.response,
  )
  await call.rethrow()
  request.signal.throwIfAborted()

  const trailers = async (): Promise<Headers> => {
    const complete = await call.wait('the trailers of the response to', exchange.completion.promise)
    await call.rethrow()
    if (complete) return new Headers(exchange.trailers)
    throw new AsgiError('ERR_ASGI_INCOMPLETE_RESPONSE', 'The response broke off before its trailers.')
  }
  const response = new Response(body && watched(body, call, request.signal), { status, statusText, headers })
  return Object.defineProperties(response, {
    url: { value: request.url },
    earlyHints: { value: exchange.earlyHints },
    trailers: { get: () => handled(trailers()) },
  }) as TestResponse
}

function watched(
  body: ReadableStream<Uint8Array>,
  call: Call,
  signal: AbortSignal,
): ReadableStream<Uint8Array> {
  const reader = body.getReader()
  const cancel = (): Promise<void> => reader.cancel().catch(ignore)
  signal.addEventListener('abort', cancel)
  const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
    try {
      const { done, value } = await call.wait('more of the body of the response to', reader.read())
      signal.throwIfAborted()
      if (!done) return controller.enqueue(value)
    } catch (error) {
      cancel()
      await call.rethrow()
      throw error
    }
    await call.rethrow()
    controller.close()
  }
  return new ReadableStream({ pull, cancel }, { highWaterMark: 0 })
}
