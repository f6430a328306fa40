// One callable for each duty, picked by the last segment of the path. It runs in the test's thread and on a pool.
import { existsSync, openSync } from 'node:fs'
import { open } from 'node:fs/promises'
import { threadId } from 'node:worker_threads'

const TEXT = [['Content-Type', 'text/plain']]
const withLength = (length) => [...TEXT, ['Content-Length', String(length)]]
const log = (environ, text) => environ['wsgi.errors'].write(text)
const closing = (environ, pieces) => ({
  [Symbol.iterator]: () => pieces[Symbol.iterator](),
  close: () => log(environ, 'closed'),
})
const json = (startResponse, value) => {
  startResponse('200 OK', [['Content-Type', 'application/json']])
  return [JSON.stringify(value)]
}
const block = (milliseconds) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds)

function* endless(piece) {
  for (;;) yield piece
}

let kept

const callables = {
  hello(_environ, startResponse) {
    startResponse('201 Made Here', [...TEXT, ['Set-Cookie', 'a=1'], ['Set-Cookie', 'b=2']])
    return ['héllo']
  },
  environ: (environ, startResponse) => json(startResponse, { ...environ, 'asgi.scope': undefined }),
  echo(environ, startResponse) {
    startResponse('200 OK', [...TEXT, ['X-Length', String(environ.CONTENT_LENGTH)]])
    return environ['wsgi.file_wrapper'](environ['wsgi.input'], 100_000)
  },
  lines({ 'wsgi.input': input }, startResponse) {
    const reads = [input.read(2), input.readline(), input.readline(3), ...input.readlines(1), ...input]
    return json(startResponse, [...reads, input.read(), input.readline()].map(String))
  },
  keepInput(environ, startResponse) {
    kept = environ['wsgi.input']
    return json(startResponse, null)
  },
  readKept: (_environ, startResponse) => json(startResponse, kept.read().length),
  keepWrite(_environ, startResponse) {
    kept = startResponse('418 Stale', TEXT)
    throw new Error('gave up')
  },
  async writeKept(environ, startResponse) {
    await (async () => kept('stale'))().catch(() => {})
    return callables.hello(environ, startResponse)
  },
  empty(_environ, startResponse) {
    startResponse('202 Accepted', TEXT)
    return []
  },
  *lazy(_environ, startResponse) {
    startResponse('200 OK', [['X-First', '1']])
    yield ''
    startResponse('503 Try Later', TEXT, new Error('changed its mind'))
    yield 'sorry'
  },
  *failsLazily(_environ, startResponse) {
    startResponse('200 OK', TEXT)
    yield new Uint8Array()
    throw Object.assign(new TypeError('secret'), { code: 'E_OWN' })
  },
  *tooLate(_environ, startResponse) {
    startResponse('200 OK', TEXT)
    yield 'partial'
    startResponse('500 Oops', TEXT, [Error, new Error('too late'), null])
    yield 'never'
  },
  twice(_environ, startResponse) {
    startResponse('200 OK', TEXT)
    startResponse('404 Not Found', TEXT)
    return []
  },
  neverStarts: () => ['body'],
  start(environ, startResponse) {
    startResponse(...JSON.parse(environ['wsgi.input'].read()))
    return ['body']
  },
  returns(environ, startResponse) {
    startResponse('200 OK', TEXT)
    return JSON.parse(environ['wsgi.input'].read())
  },
  write(_environ, startResponse) {
    const write = startResponse('200 OK', TEXT)
    const buffer = Buffer.alloc(100_000)
    for (const letter of 'abcde') write(buffer.fill(letter))
    return ['end']
  },
  writePast(environ, startResponse) {
    const write = startResponse('200 OK', withLength(3))
    write('abc')
    try {
      write('d')
    } catch (error) {
      log(environ, error.code)
    }
    return []
  },
  writeForever(environ, startResponse) {
    const write = startResponse('200 OK', TEXT)
    try {
      for (const piece of endless(Buffer.alloc(65_536))) write(piece)
    } finally {
      log(environ, 'stopped')
    }
  },
  sized(environ, startResponse) {
    startResponse('200 OK', withLength(environ.QUERY_STRING))
    return closing(environ, endless('abcd'))
  },
  short(environ, startResponse) {
    startResponse('200 OK', withLength(300))
    return closing(environ, ['hello world'])
  },
  closes(environ, startResponse) {
    startResponse('200 OK', TEXT)
    return closing(environ, ['a', 'b'])
  },
  closesAfterError(environ, startResponse) {
    startResponse('200 OK', TEXT)
    return closing(environ, ['a', 42])
  },
  closeThrows(_environ, startResponse) {
    startResponse('200 OK', TEXT)
    return Object.assign(['whole'], { close: () => Promise.reject(new Error('in close')) })
  },
  flood(environ, startResponse) {
    startResponse('200 OK', TEXT)
    return closing(environ, endless(Buffer.alloc(65_536)))
  },
  *counted(environ, startResponse) {
    startResponse('200 OK', TEXT)
    try {
      for (const piece of endless(Buffer.alloc(65_536))) {
        log(environ, 'piece')
        yield piece
      }
    } finally {
      log(environ, 'finally')
    }
  },
  idles(environ, startResponse) {
    startResponse('200 OK', TEXT)
    // The head leaves only once the body exists, so that there is something to close however soon the client goes.
    function* pieces() {
      yield 'first'
      yield* endless('')
    }
    return closing(environ, pieces())
  },
  async silent(environ, startResponse) {
    startResponse('200 OK', TEXT)
    async function* pieces() {
      yield 'first'
      await new Promise(() => {})
    }
    return Object.assign(pieces(), { close: () => log(environ, 'closed') })
  },
  async file(environ, startResponse) {
    const path = environ.HTTP_X_FILE
    const file = environ.QUERY_STRING === 'handle' ? await open(path) : openSync(path, 'r')
    if (typeof file !== 'number') await file.read(Buffer.alloc(2), 0, 2, null)
    startResponse('200 OK', typeof file === 'number' ? TEXT : withLength(5))
    return environ['wsgi.file_wrapper'](file, 4)
  },
  errors(environ, startResponse) {
    environ['wsgi.errors'].writelines(['one\n', 'two\n'])
    environ['wsgi.errors'].flush()
    return json(startResponse, null)
  },
  thread: (_environ, startResponse) => json(startResponse, threadId),
  /** Blocks until the file that X-File names exists. */
  blocks(environ, startResponse) {
    log(environ, 'blocking')
    while (!existsSync(environ.HTTP_X_FILE)) block(10)
    return json(startResponse, threadId)
  },
  exits: () => process.exit(3),
  crashesLater(_environ, startResponse) {
    setTimeout(() => {
      throw new Error('in a timer')
    }, 50)
    return json(startResponse, threadId)
  },
}

export default (environ, startResponse) =>
  callables[environ.PATH_INFO.split('/').at(-1)](environ, startResponse)
