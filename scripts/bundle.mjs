// Bundles src/ into a few files, as importing two hundred takes three times as long.
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join, relative, resolve, sep } from 'node:path'
import { build } from 'esbuild'

const root = resolve(import.meta.dirname, '..')

/** The chunks lie in lib/, and so does each file that the code looks for beside itself. */
const ENTRIES = {
  index: 'index.ts',
  web: 'web.ts',
  'testing/index': 'testing/index.ts',
  'cli/main': 'cli/main.ts',
  'lib/worker': 'cli/workers/worker.ts',
  'lib/from/callable-worker': 'adapters/wsgi/from/callable-worker.ts',
  'lib/to/app-worker': 'adapters/wsgi/to/app-worker.ts',
}

/**
 * Takes Node's modules from `process.getBuiltinModule`. An `import` reads every export of one, which for `node:http`
 * loads all of Node's fetch. Each name is a pure call of its own, so that a user's bundler can drop it.
 */
const builtins = {
  name: 'builtins',
  setup(bundler) {
    bundler.onResolve({ filter: /^node:/ }, ({ path, kind }) =>
      kind === 'import-statement' ? { path, namespace: 'builtin' } : { path, external: true },
    )
    bundler.onLoad({ filter: /^/, namespace: 'builtin' }, ({ path }) => {
      const names = Object.keys(process.getBuiltinModule(path)).filter((name) => /^[A-Za-z]\w*$/.test(name))
      const lines = names.map((name) => `export const ${name} = /* @__PURE__ */ member('${path}', '${name}')`)
      const whole = `export default /* @__PURE__ */ builtin('${path}')`
      return { contents: ["import { builtin, member } from 'builtin'", whole, ...lines].join('\n') }
    })
    bundler.onResolve({ filter: /^builtin$/ }, () => ({ path: 'builtin', namespace: 'loader' }))
    // Other runtimes lack some modules, which matters only to the adapters that use them.
    bundler.onLoad({ filter: /^/, namespace: 'loader' }, () => ({
      contents: `export const builtin = (id) => process.getBuiltinModule(id)
        export const member = (id, name) => builtin(id)?.[name]`,
    }))
  },
}

/**
 * esbuild makes a chunk for each set of entries that share a file, which would be some forty. Once every entry, and every
 * file that is imported on demand, imports a whole library, there are two large ones: the web's and Node's.
 */
const wholeLibraries = {
  name: 'whole libraries',
  setup(bundler) {
    const starts = new Set(Object.values(ENTRIES).map((file) => join(root, 'src', file)))
    for (const file of readdirSync(join(root, 'src'), { recursive: true }).filter((each) =>
      each.endsWith('.ts'),
    )) {
      const path = join(root, 'src', file)
      for (const [, target] of readFileSync(path, 'utf8').matchAll(/\bimport\('(\.[^']*)\.js'\)/g))
        starts.add(resolve(path, '..', `${target}.ts`))
    }
    bundler.onLoad({ filter: /\.ts$/ }, ({ path }) => {
      if (!starts.has(path) || /src.(?:index|web)\.ts$/.test(path)) return undefined
      const library = join(root, 'src', path.includes(join('src', 'testing')) ? 'web.ts' : 'index.ts')
      return {
        contents: `${readFileSync(path, 'utf8')}import '${relative(dirname(path), library).replaceAll(sep, '/')}'\n`,
        loader: 'ts',
      }
    })
  },
}

/** path-to-regexp is CommonJS, of which no bundler can drop a part, and we need half of it. */
const patternsAsModule = {
  name: 'patterns as a module',
  setup(bundler) {
    bundler.onLoad({ filter: /path-to-regexp.dist.index\.js$/ }, ({ path }) => {
      const code = readFileSync(path, 'utf8').replace(
        /^(?:exports\.|Object\.defineProperty\(exports).*/gm,
        '',
      )
      return { contents: `${code}\nexport { match, parse }` }
    })
  },
}

export async function bundle(outdir) {
  const { dependencies } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))
  const entryPoints = Object.entries(ENTRIES).map(([out, file]) => ({ out, in: join('src', file) }))
  const { metafile } = await build({
    absWorkingDir: root,
    entryPoints,
    outdir,
    chunkNames: 'lib/[name]-[hash]',
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    target: 'node20',
    sourcemap: true,
    metafile: true,
    external: Object.keys(dependencies),
    plugins: [builtins, wholeLibraries, patternsAsModule],
    logOverride: { 'ignored-bare-import': 'silent' },
  })
  cpSync(join(root, 'src/adapters/python/worker'), join(outdir, 'lib/worker'), {
    recursive: true,
    filter: (path) => !path.endsWith('__pycache__'),
  })
  writeFileSync(join(outdir, 'THIRD-PARTY-LICENSES.txt'), licences(Object.keys(metafile.inputs)))
}

function licences(inputs) {
  const folders = inputs.flatMap((file) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(file) ?? [])
  const texts = [...new Set(folders)].sort().map((folder) => {
    const read = (file) => readFileSync(join(root, folder, file), 'utf8')
    const { name, version } = JSON.parse(read('package.json'))
    const licence = readdirSync(join(root, folder)).find((file) => /^licen[sc]e/i.test(file))
    return `${name} ${version}\n\n${read(licence).trim()}\n`
  })
  return `These packages are bundled in lib/.\n\n${texts.join(`\n${'-'.repeat(80)}\n\n`)}`
}
