import { cpSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs'
import { join, relative, resolve } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { PACKAGES, posting, project, runTool, seen, threeWays, writeFiles } from './ways.js'

test("express-generator's output runs from bin/www", async () => {
  const folder = project()
  await runTool(folder, [
    join(PACKAGES, 'express-generator/bin/express-cli.js'),
    '--view=ejs',
    '--force',
    '.',
  ])
  // In development its error page has a stack trace.
  const program = { folder, file: 'bin/www', env: { NODE_ENV: 'production' } }
  const [home, users, styles, missing] = await threeWays(program, (url) =>
    Promise.all(['/', '/users', '/stylesheets/style.css', '/missing'].map((path) => seen(url + path))),
  )
  expect([home.status, users.status, styles.status, missing.status]).toEqual([200, 200, 200, 404])
  expect(home.text).toContain('Welcome to Express')
})

const NEST = {
  'tsconfig.json': JSON.stringify({
    compilerOptions: {
      module: 'nodenext',
      target: 'es2023',
      experimentalDecorators: true,
      emitDecoratorMetadata: true,
      noCheck: true,
      rootDir: 'src',
      outDir: 'dist',
    },
    include: ['src'],
  }),
  'src/main.ts': `
    import { NestFactory } from '@nestjs/core'
    import { AppModule } from './app.module'
    async function bootstrap() {
      const app = await NestFactory.create(AppModule)
      app.enableShutdownHooks()
      await app.listen(process.env.PORT ?? 3000)
      console.log('Running at', await app.getUrl())
    }
    bootstrap()`,
  'src/app.module.ts': `
    import { Body, Controller, Get, Injectable, Module, Param, ParseIntPipe, Post, Sse } from '@nestjs/common'
    import { of } from 'rxjs'
    @Injectable()
    class Cats {
      names = ['Tom']
    }
    @Controller('cats')
    class CatsController {
      constructor(private readonly cats: Cats) {}
      @Post()
      add(@Body('name') name: string) { return { id: this.cats.names.push(name) - 1 } }
      @Sse('events')
      events() { return of({ data: 'one' }, { data: 'two' }) }
      @Get(':id')
      find(@Param('id', ParseIntPipe) id: number) { return this.cats.names[id] }
    }
    @Module({ controllers: [CatsController], providers: [Cats] })
    export class AppModule {}`,
}

test('a compiled Nest app runs from dist/main', async () => {
  const folder = project(NEST)
  await runTool(folder, [resolve('node_modules/typescript/bin/tsc')])
  const [added, found, refused, events] = await threeWays(
    { folder, file: 'dist/main', ready: /Running at http/ },
    async (url) => [
      await seen(`${url}/cats`, posting({ name: 'Félix' })),
      await seen(`${url}/cats/1`),
      await seen(`${url}/cats/one`),
      await seen(`${url}/cats/events`),
    ],
  )
  expect([added.status, found.text, refused.status]).toEqual([201, 'Félix', 400])
  expect(events.text).toMatch(/data: one\n.*data: two\n/s)
})

const NEXT = {
  'package.json': '{ "private": true }',
  'next.config.js': `module.exports = {
    output: 'standalone',
    basePath: '/x',
    outputFileTracingRoot: ${JSON.stringify(resolve(PACKAGES, '..'))},
    experimental: { cpus: 1 },
  }`,
  'app/layout.js': 'export default ({ children }) => <html lang="en"><body>{children}</body></html>',
  'app/page.js': `import Link from 'next/link'
    export default () => <Link href="/hello/you">Greet</Link>`,
  'app/hello/[name]/page.js':
    'export default async ({ params }) => <h1>{"Hello " + (await params).name}</h1>',
  'app/api/route.js': `export const POST = async (request) =>
    Response.json({ got: await request.json(), base: request.nextUrl.basePath })`,
}

test("Next's standalone server.js runs with its basePath", async () => {
  // Next traces only packages that lie above the project, so this cannot be in the system's temporary folder.
  const parent = resolve(PACKAGES, '../dist')
  mkdirSync(parent, { recursive: true })
  const source = mkdtempSync(join(parent, 'next-'))
  onTestFinished(() => rmSync(parent, { recursive: true, force: true }))
  writeFiles(source, NEXT)
  await runTool(source, [join(PACKAGES, 'next/dist/bin/next'), 'build'])
  const folder = join(source, '.next/standalone', relative(resolve(PACKAGES, '..'), source))
  cpSync(join(source, '.next/static'), join(folder, '.next/static'), { recursive: true })

  const program = {
    folder,
    file: 'server.js',
    env: { HOSTNAME: '127.0.0.1' },
    ready: /Ready/,
    knowsBase: true,
  }
  const { home, script, page, api, slash } = await threeWays(program, async (url) => {
    const home = await seen(url)
    return {
      home,
      script: await seen(new URL(/src="(.+?\.js)"/.exec(home.text)[1], url)),
      page: await seen(`${url}/hello/you`),
      api: await seen(`${url}/api`, posting({ a: 1 })),
      slash: await seen(`${url}/hello/you/`),
      missing: await seen(`${url}/missing`),
    }
  })
  expect(home.text).toContain('href="/x/hello/you"')
  expect(page.text).toContain('<h1>Hello you</h1>')
  expect([script.status, JSON.parse(api.text).got]).toEqual([200, { a: 1 }])
  expect([slash.status, slash.headers.location]).toEqual([308, '/x/hello/you'])
})
