// npm run soak [-- <part> ...] [--adapter <pattern>] [--requests 1000000]
import { parseArgs } from 'node:util'
import { abuse } from './abuse.mjs'
import { bodies } from './bodies.mjs'
import { fuzz } from './fuzz.mjs'
import { growth } from './growth.mjs'
import { idleWebSockets } from './idle-websockets.mjs'
import { mixed } from './mixed.mjs'
import { prepare } from './setting.mjs'

const DEADLINE_MINUTES = 30

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { adapter: { type: 'string', default: '' }, requests: { type: 'string', default: '1000000' } },
})
const PARTS = {
  bodies: (startServer) => bodies(startServer, (name) => new RegExp(values.adapter).test(name)),
  websockets: idleWebSockets,
  mixed: (startServer) => mixed(startServer, Number(values.requests)),
  abuse,
  growth,
  fuzz,
}

setTimeout(() => {
  throw new Error(`The soak has not ended in ${DEADLINE_MINUTES} minutes`)
}, DEADLINE_MINUTES * 60_000)

const startServer = await prepare()
console.log(`Node ${process.version}`)
for (const name of positionals.length > 0 ? positionals : Object.keys(PARTS)) {
  if (!(name in PARTS))
    throw new Error(`No part is named ${name}. The parts: ${Object.keys(PARTS).join(', ')}`)
  console.log(`\n${name}`)
  await PARTS[name](startServer)
}
process.exit()
