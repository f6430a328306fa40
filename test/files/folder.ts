import { mkdirSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { temporaryFolder } from '../support/processes.js'

/** A temporary folder that holds the given files, by their relative paths. */
export function folderWith(files) {
  const folder = temporaryFolder()
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true })
    writeFileSync(join(folder, name), content)
  }
  return folder
}

/** Bytes in which a piece taken from the wrong place shows. */
export const patterned = (length) => Buffer.alloc(length).map((_, i) => (i * 31 + (i >> 8) + (i >> 16)) & 255)

/** The parts of a `multipart/byteranges` body. It throws unless the framing is exact. */
export function multipartParts(contentType, bytes) {
  const [, boundary] = contentType.match(/^multipart\/byteranges; boundary=(\S+)$/)
  const [before, ...parts] = `\r\n${bytes.toString('latin1')}`.split(`\r\n--${boundary}`)
  if (before !== '' || parts.pop() !== '--\r\n')
    throw new Error('The body does not begin and end with its boundary')
  return parts.map((part) => {
    const [, type, range, body] = part.match(
      /^\r\nContent-Type: ([^\r]+)\r\nContent-Range: ([^\r]+)\r\n\r\n(.*)$/s,
    )
    return { type, range, body: Buffer.from(body, 'latin1') }
  })
}
