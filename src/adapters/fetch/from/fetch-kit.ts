import { RUNTIME } from '../../../protocol/fetch-response/runtime.js'
import { type FetchClasses, LIGHT_FETCH, loadFetchClasses } from '../fetch-classes.js'
import { defineIncomingRequest } from './node/incoming-request.js'
import { defineLazyRequest, type LazyRequestClass } from './node/lazy-request.js'
import type { LightResponses } from './node/light-response.js'
import { type BodyTaker, findBodyTaker, passesForReal } from './node/undici-state.js'

/** What `useLightFetch` leaves for `fromFetch`. */
export interface LightFetch {
  native: FetchClasses
  LazyRequest: LazyRequestClass
  responses: LightResponses
}

/** How requests are built and responses are read in this runtime. */
export interface FetchKit {
  classes: FetchClasses
  /** On Node, the class of a handler's request. */
  Request?: LazyRequestClass
  /** Whether that class itself says when the client must be watched. */
  lazy?: boolean
  taker?: BodyTaker | undefined
}

export function lightFetch(): LightFetch | undefined {
  return (globalThis as { [LIGHT_FETCH]?: LightFetch })[LIGHT_FETCH]
}

/** Picks the cheapest ways that work here. */
export async function loadFetchKit(): Promise<FetchKit> {
  const classes = await loadFetchClasses()
  if (RUNTIME !== 'node') return { classes }
  const Incoming = defineIncomingRequest(classes)
  const Lazy = defineLazyRequest(classes, Incoming)
  const lazy = passesForReal(classes.Request, Lazy)
  return { classes, Request: lazy ? Lazy : Incoming, lazy, taker: await findBodyTaker(classes) }
}
