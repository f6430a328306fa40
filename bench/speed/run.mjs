// npm run bench [-- --only <pattern>] [--node 20,24] [--starts 1] [--rounds 5] [--chart <file>]
import { writeFileSync } from 'node:fs'
import { cpus } from 'node:os'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { launchServer, output, SERVER_CORE } from '../processes.mjs'
import { chart } from './chart.mjs'
import { ROWS } from './rows.mjs'

const WARM_UP_SECONDS = 3
const ROUND_SECONDS = 1
const IMPORT_CEILING = 0.8

const { values: options } = parseArgs({
  options: {
    only: { type: 'string', default: '' },
    node: { type: 'string', default: '20,24' },
    starts: { type: 'string', default: '1' },
    rounds: { type: 'string', default: '5' },
    chart: { type: 'string' },
  },
})
const wanted = (name) => new RegExp(options.only).test(name)
const nodePath = (version) => join(import.meta.dirname, `../node_modules/node${version}/bin/node`)

function spread(values) {
  const sorted = values.toSorted((a, b) => a - b)
  return { median: sorted[Math.floor(sorted.length / 2)], low: sorted[0], high: sorted.at(-1) }
}

async function rate(server, load) {
  const before = server.cpuSeconds()
  const done = await load.run(server.port, ROUND_SECONDS)
  return load.isTime ? done : done / (server.cpuSeconds() - before)
}

/** Gives each server's rate in each round. The order turns round each time, so that drift favours nobody. */
async function measure(servers, load) {
  for (const server of servers) {
    await load.check(server.port)
    await load.run(server.port, load.isTime ? 1 : WARM_UP_SECONDS)
  }
  const rates = new Map(servers.map((server) => [server, []]))
  for (let round = 0; round < Number(options.rounds); round++) {
    for (const server of round % 2 ? servers.toReversed() : servers)
      rates.get(server).push(await rate(server, load))
  }
  return [...rates.values()]
}

async function* compare(row, node) {
  const start = (name, argument, core = SERVER_CORE) =>
    launchServer(core, [
      nodePath(node),
      '--no-deprecation',
      join(import.meta.dirname, 'server.mjs'),
      name,
      argument,
    ])
  const { argument = '', backend, peer } = (await row.prepare?.(start)) ?? {}
  const names = [row.ours, ...Object.keys(row.peers)]
  const rates = row.loads.map(() => names.map(() => []))
  // Two processes of one program can differ by several percent for their whole life, which more rounds cannot mend.
  for (let turn = 0; turn < Number(options.starts); turn++) {
    const servers = []
    for (const name of names) {
      const own = name === row.ours ? row.launch : peer
      servers.push(await (own ? own(nodePath(node)) : start(name, argument)))
    }
    for (const [place, load] of row.loads.entries()) {
      for (const [index, rounds] of (await measure(servers, load)).entries())
        rates[place][index].push(...rounds)
    }
    await Promise.all(servers.map((server) => server.stop()))
  }
  await backend?.stop()
  for (const [place, load] of row.loads.entries()) {
    const [ours, ...theirs] = rates[place]
    for (const [index, [name, floors]] of Object.entries(row.peers).entries()) {
      const ratios = ours.map((value, round) => value / theirs[index][round])
      const title = `${row.ours} / ${name}, ${load.name}`
      const forNode = floors?.[node] ?? floors
      const floor = Array.isArray(forNode) ? forNode[place] : load.isTime ? undefined : forNode
      yield { node, title, floor, isTime: load.isTime, rate: spread(ours).median, ...spread(ratios) }
    }
  }
}

async function importTimes(node) {
  const modules = {
    'asgi-bridge': '../../dist/index.js',
    'asgi-bridge/web': '../../dist/web.js',
    srvx: 'srvx/node',
    express: 'express',
  }
  const times = Object.keys(modules).map(() => [])
  for (let round = 0; round < 15; round++) {
    for (const [index, specifier] of Object.values(modules).entries()) {
      const script = `const t = performance.now(); await import('${import.meta.resolve(specifier)}'); console.log(performance.now() - t)`
      times[index].push(
        Number(await output(SERVER_CORE, [nodePath(node), '--input-type=module', '-e', script])),
      )
    }
  }
  const medians = times.map((each) => spread(each).median)
  const ratio = medians[0] / medians[2]
  const verdict = `asgi-bridge / srvx ${ratio.toFixed(2)}, at most ${IMPORT_CEILING}${ratio > IMPORT_CEILING ? ' MISSED' : ''}`
  return [...Object.keys(modules).map((name, index) => `${name} ${medians[index].toFixed(0)} ms`), verdict]
}

const results = []
console.log(
  `${cpus().length} x ${cpus()[0].model}. Work per server CPU second: median ratio (lowest to highest round).`,
)
for (const node of options.node.split(',')) {
  console.log(`\nNode ${(await output(undefined, [nodePath(node), '--version'])).trim()}`)
  for (const row of ROWS.filter(({ ours }) => wanted(ours))) {
    for await (const result of compare(row, node)) {
      const { title, median, low, high, floor, rate, isTime } = result
      const verdict = floor === undefined ? '' : `floor ${floor}${median < floor ? ' MISSED' : ''}`
      const figures = `${median.toFixed(2)} (${low.toFixed(2)} to ${high.toFixed(2)})`
      const own = isTime
        ? `${rate.toFixed(2).padStart(6)} ms`
        : `${rate.toFixed(rate < 100 ? 1 : 0).padStart(7)}/s`
      console.log(`${title.padEnd(72)} ${figures} ${own}  ${verdict}`)
      if (!isTime) results.push(result)
    }
  }
  if (wanted('import')) console.log(`Time to import: ${(await importTimes(node)).join(', ')}`)
}
if (options.chart) writeFileSync(options.chart, chart(results))
