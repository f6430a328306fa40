import { toWsgi } from '../../src/adapters/wsgi/to/to-wsgi.js'

export default toWsgi(new URL('./wsgi-app.ts', import.meta.url), { onError() {} })
