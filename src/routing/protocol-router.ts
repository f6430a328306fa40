import { type App, assertApp, type HttpApp, type WebSocketApp } from '../protocol/app.js'
import { respond } from '../protocol/respond.js'
import { shareLifespan } from './lifespan-fan-out.js'

export interface ProtocolRoutes {
  http?: HttpApp
  websocket?: WebSocketApp
}

/** Picks an app by scope type. A type with no app gets a 404. Lifespan reaches both. */
export function protocolRouter({ http, websocket }: ProtocolRoutes): App {
  const apps: App[] = [http, websocket].filter((app) => app !== undefined)
  for (const app of apps) assertApp(app, 'protocolRouter')
  return (scope, receive, send) => {
    if (scope.type === 'lifespan') return shareLifespan(apps, scope, receive, send)
    const app: App | undefined = scope.type === 'http' ? http : websocket
    return app ? app(scope, receive, send) : respond(scope, send, 404)
  }
}
