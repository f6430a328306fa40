// A folder of CGI programs under /cgi-bin.
import { fromCgi, mount, router, serve } from 'asgi-bridge'

const programs = fromCgi({ root: new URL('cgi-bin', import.meta.url) })

const { url } = await serve(router([mount('/cgi-bin', programs)]), { port: Number(process.env.PORT ?? 8000) })
console.log(`Try ${url}/cgi-bin/hello.cgi/any/path`)
