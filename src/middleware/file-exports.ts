export type { SendFileOptions } from './file-headers.js'
export { sendFile } from './send-file.js'
export { type StaticFilesOptions, staticFiles } from './static-files.js'
