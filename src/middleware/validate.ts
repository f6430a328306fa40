import { type App, assertApp } from '../protocol/app.js'
import { isBytes } from '../protocol/bytes.js'
import {
  AsgiError,
  ClientDisconnected,
  type Failure,
  invalidMessage,
  isDisconnect,
  show,
} from '../protocol/errors.js'
import type { ReceiveMessage, SendMessage } from '../protocol/messages.js'
import { handled, rejected } from '../protocol/promises.js'
import type { HttpScope, Scope, WebSocketScope } from '../protocol/scope.js'
import { HttpState } from '../protocol/states/http.js'
import { LifespanState } from '../protocol/states/lifespan.js'
import { checkData, WebSocketState } from '../protocol/states/websocket.js'
import { validateScope } from './validate-scope.js'

/** The rules of one scope type. Each method throws the rule that is broken. */
interface Rules {
  state: { advance(message: SendMessage): void }
  received(message: ReceiveMessage): void
  unfinished(): AsgiError | undefined
}

/** Checks both sides of the protocol around an app, and names the rule that is broken. For tests and development. */
export function validate(app: App): App {
  assertApp(app, 'validate')
  return async (scope, receive, send) => {
    validateScope(scope)
    const rules = rulesFor(scope)
    let gone = false
    let refusal: Failure | undefined

    const checkedReceive = async (): Promise<ReceiveMessage> => {
      const message = await receive()
      rules.received(message)
      gone ||= message.type.endsWith('.disconnect')
      return message
    }
    const checkedSend = (message: SendMessage): Promise<void> => {
      try {
        checkNames(message)
        rules.state.advance(message)
      } catch (error) {
        // Middleware above may have answered in the app's place, so order means nothing once the client is gone.
        if (gone && rules.unfinished()) return rejected(new ClientDisconnected())
        refusal = { error }
        return rejected(error)
      }
      const sent = handled(send(message))
      sent.catch((error) => {
        gone ||= isDisconnect(error)
        refusal ??= gone ? undefined : { error }
      })
      return sent
    }

    await app(scope, checkedReceive, checkedSend)
    const unfinished = gone ? undefined : rules.unfinished()
    if (unfinished) throw refusal ? refusal.error : unfinished
  }
}

function rulesFor(scope: Scope): Rules {
  if (scope.type === 'http') return httpRules(scope)
  return scope.type === 'websocket' ? websocketRules(scope) : lifespanRules()
}

function httpRules(scope: HttpScope): Rules {
  const state = new HttpState(scope)
  let expected = ['http.request', 'http.disconnect']
  return {
    state,
    received(message) {
      expectReceived(message, expected)
      if (message.type === 'http.request' && message.body !== undefined && !isBytes(message.body)) {
        throw invalidMessage('A received body', 'a Uint8Array', message.body)
      }
      if (message.type !== 'http.request' || !message.more_body) expected = ['http.disconnect']
    },
    unfinished: () => (state.phase === 'complete' ? undefined : state.incomplete()),
  }
}

function websocketRules(scope: WebSocketScope): Rules {
  const state = new WebSocketState(scope)
  let expected = ['websocket.connect']
  return {
    state,
    received(message) {
      expectReceived(message, expected)
      if (message.type === 'websocket.receive') checkData(message)
      expected = ['websocket.disconnect']
      if (message.type !== 'websocket.disconnect') expected.push('websocket.receive')
      else if (!Number.isInteger(message.code))
        throw invalidMessage('A disconnect code', 'an integer', message.code)
    },
    unfinished: () => state.incomplete(),
  }
}

function lifespanRules(): Rules {
  const state = new LifespanState()
  return {
    state,
    received(message) {
      expectReceived(message, [state.phase === 'new' ? 'lifespan.startup' : 'lifespan.shutdown'])
      if (message.type === 'lifespan.startup' || message.type === 'lifespan.shutdown') state.asked(message)
    },
    unfinished: () => undefined,
  }
}

function expectReceived(message: ReceiveMessage, types: string[]): void {
  if (types.includes(message?.type)) return
  throw new AsgiError(
    'ERR_ASGI_MESSAGE_ORDER',
    `receive() must give ${types.join(' or ')} now, but the host gave ${show(message?.type)}.`,
  )
}

/** Hosts forgive upper case in a name, but middleware that looks for the header would miss it. */
function checkNames(message: SendMessage): void {
  const headers = (message as { headers?: unknown } | undefined)?.headers
  for (const header of Array.isArray(headers) ? headers : []) {
    if (/[A-Z]/.test(header?.[0] ?? '')) {
      throw new AsgiError(
        'ERR_ASGI_INVALID_HEADER',
        `A header name must be in lower case, but got ${show(header[0])}.`,
      )
    }
  }
}
