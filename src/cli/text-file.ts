import { readFileSync } from 'node:fs'
import { parseEnv } from 'node:util'
import { AsgiError, codeOf, show } from '../protocol/errors.js'

const READ_ADVICE: Partial<Record<string, string>> = {
  ENOENT: 'there is no such file. Check the path and the working directory.',
  EACCES: 'permission is denied. Let this user read it.',
  EISDIR: 'it is a folder. Name a file.',
}

function unreadable(flag: string, path: string, why: string): AsgiError {
  return new AsgiError('ERR_ASGI_CONFIG_FILE', `Cannot read ${flag} ${show(path)}: ${why}`)
}

/** The text of the file that a flag names, with LF line ends. UTF-16 needs its byte-order mark. */
function readTextFile(flag: string, path: string, remedy: string): string {
  let bytes: Buffer
  try {
    bytes = readFileSync(path)
  } catch (error) {
    throw unreadable(flag, path, READ_ADVICE[codeOf(error) ?? ''] ?? String(error))
  }
  const mark = bytes.toString('hex', 0, 2)
  const encoding = mark === 'fffe' ? 'utf-16le' : mark === 'feff' ? 'utf-16be' : 'utf-8'
  const text = new TextDecoder(encoding).decode(bytes).replace(/\r\n?/g, '\n')
  const line = text.split('\n').findIndex((each) => /[\0\ufffd]/.test(each)) + 1
  if (line > 0) throw unreadable(flag, path, `line ${line} is not UTF-8 text. ${remedy}`)
  return text
}

/** The variables of an env file. */
export function readEnvFile(path: string | undefined): NodeJS.ProcessEnv {
  if (path === undefined) return {}
  const text = readTextFile('--env-file', path, 'Save the file as UTF-8.')
  // Node 20 joins a line of spaces, or an indented comment, to the name on the next line.
  const entries = Object.entries(parseEnv(text)).map(([key, value]) => {
    const lines = key.split('\n').map((line) => line.trim())
    return [lines.at(-1)?.replace(/^export\s+/, '') ?? '', value]
  })
  return Object.fromEntries(entries.filter(([name]) => name && !name.startsWith('#')))
}

/** OpenSSL takes no indentation and no blank line, which a certificate gains when it is pasted. */
export function readPemFile(flag: string, path: string): string {
  const remedy = 'It must be PEM, saved as UTF-8; openssl converts DER and PFX files.'
  const pem = readTextFile(flag, path, remedy).replace(/^\s+/gm, '')
  if (!pem) throw unreadable(flag, path, 'it is empty. Copy or export it again.')
  return pem
}
