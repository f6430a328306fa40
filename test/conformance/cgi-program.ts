// The conformance app as a CGI program. Each request is a process, so its notes are files.
import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { runCgi } from '../../src/adapters/cgi/run-cgi.js'
import { conformanceApp } from './app.js'

const file = (id) => join(process.env.NOTES, id)
const notes = {
  get: (id) => (existsSync(file(id)) ? JSON.parse(readFileSync(file(id), 'utf8')) : undefined),
  set(id, value) {
    // A reader must never see half a note.
    writeFileSync(file(`${id}.new`), JSON.stringify(value))
    renameSync(file(`${id}.new`), file(id))
  },
}

await runCgi(conformanceApp(notes), { onError() {} })
