import { serve } from '../../../src/index.js'
import { app, options } from './app.js'

console.log((await serve(app, { port: 0, ...options })).url)
