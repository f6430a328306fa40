import { CONNECTION_VERSION, type Header, type HttpScope } from '../protocol/scope.js'
import { asByteString, decodeEnviron, percentDecode, percentEncode } from './encoding.js'
import { normalizePrefix } from './paths.js'
import { targetOrigin } from './target.js'

/** The scope of the request that a CGI or WSGI environ describes: the inverse of `buildEnviron`. */
export function scopeFromEnviron(environ: Readonly<Record<string, unknown>>): HttpScope {
  const read = (name: string): string => {
    const value = environ[name]
    return typeof value === 'string' ? asByteString(value) : ''
  }
  const scriptName = normalizePrefix(read('SCRIPT_NAME'))
  const pathInfo = read('PATH_INFO')
  const bytes = scriptName + pathInfo || '/'

  // REQUEST_URI knows which slashes were escaped, but after a rewrite it names another path.
  const uri = read('REQUEST_URI')
  const [received = ''] = uri.slice(targetOrigin(uri).length).split('?', 1)
  const secure =
    /^(?:on|1)$/i.test(read('HTTPS')) || (read('wsgi.url_scheme') || read('REQUEST_SCHEME')) === 'https'
  const serverName = read('SERVER_NAME').replace(/^\[(.*)\]$/, '$1')

  return {
    type: 'http',
    asgi: CONNECTION_VERSION,
    http_version: /^HTTP\/(1\.[01]|[23])/.exec(read('SERVER_PROTOCOL'))?.[1] ?? '1.1',
    method: read('REQUEST_METHOD').toUpperCase() || 'GET',
    scheme: secure ? 'https' : 'http',
    path: decodeEnviron(bytes),
    raw_path: percentDecode(received) === bytes ? received : percentEncode(bytes),
    query_string: read('QUERY_STRING'),
    root_path: decodeEnviron(scriptName),
    headers: Object.keys(environ).flatMap((key): Header[] => {
      const name = headerName(key)
      const value = read(key)
      // Servers set the two CONTENT_ variables to nothing when the header is absent.
      if (!name || typeof environ[key] !== 'string' || (value === '' && !key.startsWith('HTTP_'))) return []
      return [[name, value]]
    }),
    client: read('REMOTE_ADDR') ? [read('REMOTE_ADDR'), Number(read('REMOTE_PORT')) || 0] : null,
    server: serverName ? [serverName, Number(read('SERVER_PORT')) || (secure ? 443 : 80)] : null,
    extensions: {},
  }
}

function headerName(key: string): string | undefined {
  // Some servers repeat the two CONTENT_ variables under HTTP_, and HTTP_PROXY is the process's own setting.
  if (/^HTTP_(?:CONTENT_TYPE|CONTENT_LENGTH|PROXY)$/.test(key)) return undefined
  const name = /^(?:HTTP_(\w+)|(CONTENT_TYPE|CONTENT_LENGTH))$/.exec(key)
  return (name?.[1] ?? name?.[2])?.toLowerCase().replaceAll('_', '-')
}
