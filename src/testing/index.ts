export type { Cookies } from './cookie-jar.js'
export { type TestClient, type TestClientOptions, type TestSocketOptions, testClient } from './test-client.js'
export type { TestResponse } from './test-response.js'
export { type TestSocket, WebSocketDenied } from './test-socket.js'
