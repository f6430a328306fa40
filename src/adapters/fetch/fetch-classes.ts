export interface FetchClasses {
  Request: typeof Request
  Response: typeof Response
  Headers: typeof Headers
}

/** The global under which `useLightFetch` keeps its state. The command and its app may each have a copy of this module. */
export const LIGHT_FETCH = /* @__PURE__ */ Symbol.for('asgi-bridge.light-fetch')

let kept: FetchClasses | undefined

/**
 * The runtime's own classes, as they are at the first call. That comes with the first request: touching them makes Node
 * load undici, which a CGI program would pay for on each start.
 */
export function fetchClasses(source: FetchClasses = globalThis): FetchClasses {
  if (!kept) {
    const { Request, Response, Headers } =
      (globalThis as { [LIGHT_FETCH]?: { native: FetchClasses } })[LIGHT_FETCH]?.native ?? source
    kept = { Request, Response, Headers }
  }
  return kept
}

/** The same, for a caller that can wait. */
export async function loadFetchClasses(): Promise<FetchClasses> {
  return fetchClasses(await import('node-fetch-native/native'))
}
