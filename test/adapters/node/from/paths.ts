import * as bridge from 'asgi-bridge'

let direct = false

/** Has the tests that are imported next run on the direct path, wherever a request can take it. */
export function takeDirectPath() {
  direct = true
}

/** Any middleware that wraps `send` keeps a request on the message path, and `validate` is one. */
export const validate = (app) => (direct ? app : bridge.validate(app))

export function fromNode(...args) {
  const app = bridge.fromNode(...args)
  return direct ? app : (scope, receive, send) => app(scope, receive, (message) => send(message))
}
