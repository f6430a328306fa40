export { ALREADY_HANDLED, type FetchContext, type FetchHandler } from './fetch-call.js'
export { type FromFetchOptions, fromFetch } from './from-fetch.js'
export { type FetchListener, type ToFetchOptions, toFetch } from './to-fetch.js'
export { type FetchModule, type ToFetchModuleOptions, toFetchModule } from './to-fetch-module.js'
