import { readFileSync } from 'node:fs'
import { AsgiError, codeOf, show } from '../protocol/errors.js'

const READ_ADVICE: Partial<Record<string, string>> = {
  ENOENT: 'there is no such file. Check the path and the working directory.',
  EACCES: 'permission is denied. Let this user read it.',
  EISDIR: 'it is a folder. Name a file.',
}

function unreadable(flag: string, path: string, why: string): AsgiError {
  return new AsgiError('ERR_ASGI_CONFIG_FILE', `Cannot read ${flag} ${show(path)}: ${why}`)
}

/** The text of the file that a flag names, with LF line ends. It may be UTF-8 or UTF-16. */
export function readTextFile(flag: string, path: string, remedy: string): string {
  let bytes: Buffer
  try {
    bytes = readFileSync(path)
  } catch (error) {
    const tilde = path.startsWith('~') ? ' Only a shell expands ~, so write the folder out.' : ''
    throw unreadable(flag, path, (READ_ADVICE[codeOf(error) ?? ''] ?? String(error)) + tilde)
  }
  const text = new TextDecoder(encodingOf(bytes)).decode(bytes).replace(/\r\n?/g, '\n')
  const line = text.split('\n').findIndex((each) => /[\0\ufffd]/.test(each)) + 1
  if (line > 0) throw unreadable(flag, path, `line ${line} is not UTF-8 text. ${remedy}`)
  return text
}

/** Without a byte-order mark, UTF-16 shows in the zero beside a first character that is ASCII. */
function encodingOf(bytes: Buffer): string {
  const start = bytes.toString('hex', 0, 2)
  if (/^(?:fffe|(?!00)..00)$/.test(start)) return 'utf-16le'
  return /^(?:feff|00(?!00)..)$/.test(start) ? 'utf-16be' : 'utf-8'
}

/** OpenSSL takes no indentation and no blank line, which a certificate gains when it is pasted. */
export function readPemFile(flag: string, path: string): string {
  const remedy = 'It must be PEM, saved as UTF-8; openssl converts DER and PFX files.'
  const pem = readTextFile(flag, path, remedy).replace(/^\s+/gm, '')
  if (!pem) throw unreadable(flag, path, 'it is empty. Copy or export it again.')
  return pem
}
