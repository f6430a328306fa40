export interface FetchClasses {
  Request: typeof Request
  Response: typeof Response
  Headers: typeof Headers
}

/** The runtime's own classes, once `loadFetchClasses` has resolved. */
export let fetchClasses: FetchClasses | undefined

/** Not a static import: touching the classes makes Node load undici, which a CGI program would pay for on each request. */
export async function loadFetchClasses(): Promise<FetchClasses> {
  const { Request, Response, Headers } = await import('node-fetch-native/native')
  fetchClasses ??= { Request, Response, Headers }
  return fetchClasses
}
