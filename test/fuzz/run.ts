// node --import tsx test/fuzz/run.ts [seconds for each property] [seed]
import fc from 'fast-check'
import { checkHeads, ROUTES } from './heads.js'
import { PARSERS } from './parsers.js'

const [seconds = 10, seed = Math.floor(Math.random() * 2 ** 31)] = process.argv.slice(2).map(Number)
const checks = [
  ...ROUTES.map(([source, wire]) => [
    `heads from ${source}, ${wire}`,
    (given) => checkHeads(source, wire, given),
  ]),
  ...Object.entries(PARSERS).map(([name, property]) => [name, (given) => fc.assert(property, given)]),
]

console.log(`       seed ${seed}`)
for (const [name, check] of checks) {
  const reporter = (details) => {
    console.log(`${details.failed ? 'FAILED' : 'ok    '} ${name}: ${details.numRuns} cases`)
    if (!details.failed) return
    console.log(fc.defaultReportMessage(details), details.errorInstance)
    process.exitCode = 1
  }
  await check({ seed, numRuns: Number.MAX_SAFE_INTEGER, interruptAfterTimeLimit: seconds * 1000, reporter })
}
