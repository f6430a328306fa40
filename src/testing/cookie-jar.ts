/** The cookies that a test client has been given. */
export interface Cookies {
  get(name: string): string | undefined
  /** Sets a cookie for every path. */
  set(name: string, value: string): void
  clear(): void
}

interface Cookie {
  name: string
  value: string
  path: string
  expires: number
}

/** RFC 6265 for a single site, so `Domain`, `Secure` and `SameSite` have no effect. */
export class CookieJar implements Cookies {
  #cookies: Cookie[] = []

  get(name: string): string | undefined {
    return this.#live.findLast((cookie) => cookie.name === name)?.value
  }

  set(name: string, value: string): void {
    this.#put({ name, value, path: '/', expires: Number.POSITIVE_INFINITY })
  }

  clear(): void {
    this.#cookies = []
  }

  /** Keeps the cookies of a response to `requestPath` (5.2). */
  store(headers: Headers, requestPath: string): void {
    for (const line of headers.getSetCookie()) {
      const [[name, value] = [], ...rest] = line.split(';').map(splitPair)
      if (!name || value === undefined) continue
      const attributes = new Map(rest.map(([key, text = '']) => [key.toLowerCase(), text]))
      const path = attributes.get('path')
      const folder = requestPath.slice(0, requestPath.lastIndexOf('/')) || '/'
      this.#put({ name, value, path: path?.startsWith('/') ? path : folder, expires: expiry(attributes) })
    }
  }

  /** The `Cookie` header for a path, longer paths first (5.4). */
  headerFor(requestPath: string): string {
    return this.#live
      .filter(({ path }) => `${requestPath}/`.startsWith(path.endsWith('/') ? path : `${path}/`))
      .sort((a, b) => b.path.length - a.path.length)
      .map(({ name, value }) => `${name}=${value}`)
      .join('; ')
  }

  get #live(): Cookie[] {
    return this.#cookies.filter(({ expires }) => expires > Date.now())
  }

  #put(cookie: Cookie): void {
    const old = this.#cookies.find(({ name, path }) => name === cookie.name && path === cookie.path)
    if (old) Object.assign(old, cookie)
    else this.#cookies.push(cookie)
  }
}

function splitPair(text: string): [name: string, value?: string] {
  const mark = text.indexOf('=')
  return mark < 0 ? [text.trim()] : [text.slice(0, mark).trim(), text.slice(mark + 1).trim()]
}

function expiry(attributes: Map<string, string>): number {
  const maxAge = attributes.get('max-age') ?? ''
  if (/^-?\d+$/.test(maxAge)) return Date.now() + Number(maxAge) * 1000
  const date = Date.parse(attributes.get('expires') ?? '')
  return Number.isNaN(date) ? Number.POSITIVE_INFINITY : date
}
