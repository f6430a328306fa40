import { Buffer } from 'node:buffer'
import { closeSync, readSync } from 'node:fs'
import { invalidOption } from '../../../protocol/errors.js'
import type { Body } from '../../../protocol/messages.js'
import type { WsgiFile } from '../types.js'

/** A body that reads a file from its current position, and closes it. */
export class FileWrapper implements Iterable<Body> {
  #file: WsgiFile | undefined
  readonly #blockSize: number

  constructor(file: WsgiFile, blockSize = 64 * 1024) {
    if (typeof file !== 'number' && typeof (file as { read?: unknown } | null)?.read !== 'function') {
      throw invalidOption('The file of wsgi.file_wrapper', 'a descriptor or an object with read()', file)
    }
    if (!Number.isInteger(blockSize) || blockSize < 1) {
      throw invalidOption('The block size of wsgi.file_wrapper', 'a whole number above zero', blockSize)
    }
    this.#file = file
    this.#blockSize = blockSize
  }

  *[Symbol.iterator](): Iterator<Body> {
    for (let block = this.#read(); block && block.length !== 0; block = this.#read()) yield block
  }

  close(): unknown {
    const file = this.#file
    this.#file = undefined
    return typeof file === 'number' ? closeSync(file) : file?.close?.()
  }

  #read(): Body | null | undefined {
    const file = this.#file
    if (file === undefined) return undefined
    if (typeof file !== 'number' && !('fd' in file)) return file.read(this.#blockSize)
    const block = Buffer.allocUnsafe(this.#blockSize)
    return block.subarray(0, readSync(typeof file === 'number' ? file : file.fd, block))
  }
}
