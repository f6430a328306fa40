import { toFetchModule, withLifespan } from '../../../src/web.js'
import { conformanceApp } from '../../conformance/app.js'

const app = withLifespan(conformanceApp(), async () => {
  await new Promise((resolve) => setTimeout(resolve, 200))
  throw new Error('no database')
})

export default { ...toFetchModule(app), hostname: '127.0.0.1' }
