// The conformance app for worker threads, which share their notes through the folder that WSGI_NOTES names.
import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { conformanceApp } from './app.js'

const fileOf = (id) => join(process.env.WSGI_NOTES, id)

export default conformanceApp({
  get: (id) => (existsSync(fileOf(id)) ? JSON.parse(readFileSync(fileOf(id), 'utf8')) : undefined),
  set(id, value) {
    writeFileSync(`${fileOf(id)}.new`, JSON.stringify(value))
    renameSync(`${fileOf(id)}.new`, fileOf(id))
  },
})
