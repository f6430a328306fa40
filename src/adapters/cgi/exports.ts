export { type FromFastCgiOptions, fromFastCgi } from '../fastcgi/from-fastcgi.js'
export { type FromCgiOptions, fromCgi } from './from-cgi.js'
export { runCgi } from './run-cgi.js'
