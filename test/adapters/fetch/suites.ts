/** The suites that must hold however requests are built and responses are read. */
export const SUITES = {
  'from/from-fetch': () => import('./from/from-fetch.test.js'),
  'from/incoming-request': () => import('./from/incoming-request.test.js'),
  'from/whole-response': () => import('./from/whole-response.test.js'),
  'from/fetched-response': () => import('./from/fetched-response.test.js'),
  'from/frameworks': () => import('./from/frameworks.test.js'),
  'to/to-fetch': () => import('./to/to-fetch.test.js'),
  conformance: () => import('../../conformance/fetch.test.js'),
}
