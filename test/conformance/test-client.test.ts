import { testClient } from 'asgi-bridge/testing'
import { conformanceApp } from './app.js'
import { conformance } from './suite.js'

const start = (options) => async () => {
  const { fetch, close } = await testClient(conformanceApp(), { timeout: 30_000, onError() {}, ...options })
  return { url: 'http://localhost', fetch, close }
}

conformance('testClient', start())
conformance('testClient with a rootPath', start({ rootPath: '/behind/a proxy' }))
