// A program as people have it: it listens by itself.
import { expressApp } from './apps.mjs'

;(await expressApp()).listen(Number(process.env.PORT ?? 3000), '127.0.0.1')
