import { symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { fromCgi, fromFastCgi } from 'asgi-bridge'
import { folderWith, HEAD, sh } from '../cgi/scripts.js'
import { end, responder, stdout } from '../fastcgi/responder.js'

/** A script that prints its variables. Only its source holds the word SECRET. */
export const SCRIPT = sh(`# SECRET\n${HEAD}; env`)

function printVariables({ socket, params }) {
  const lines = Object.entries(params).map((pair) => `${pair.join('=')}\n`)
  socket.write(Buffer.concat([stdout(Buffer.from(`Status: 200\n\n${lines.join('')}`, 'latin1')), end()]))
}

/** Each gives a function from options to an app that answers for `.cgi` scripts with their variables. */
export const ADAPTERS = {
  fromCgi: async () => fromCgi,
  async fromFastCgi() {
    const { address } = await responder(printVariables)
    return (options) => fromFastCgi({ address, ...(options.root && { extensions: ['.cgi'] }), ...options })
  },
}

/** A temporary folder with files, and links whose targets are given from that folder. */
export function treeWith(files, links = {}) {
  const base = folderWith(files)
  for (const [link, target] of Object.entries(links)) symlinkSync(join(base, target), join(base, link))
  return base
}
