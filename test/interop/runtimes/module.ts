import { toFetchModule } from '../../../src/index.js'
import { app, options } from './app.js'

export default { ...toFetchModule(app, options), hostname: '127.0.0.1' }
