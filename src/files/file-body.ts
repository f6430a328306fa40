import { Buffer } from 'node:buffer'
import { closeSync, constants, fstatSync, open, read } from 'node:fs'
import { AsgiError, show } from '../protocol/errors.js'
import type { FileSlice } from '../protocol/pathsend.js'

const CHUNK_BYTES = 256 * 1024

/** An open slice of a regular file. */
export interface FileBody {
  size: number
  /**
   * The slice, or `length` bytes of it from `start`, piece by piece. The buffer is used again, so a piece holds only
   * until the next is asked for.
   */
  chunks(start?: number, length?: number): AsyncGenerator<Uint8Array>
}

function fileError(path: string, problem: string, cause?: unknown): AsgiError {
  return new AsgiError(
    'ERR_ASGI_FILE',
    `Cannot send ${show(path)}: ${problem}.`,
    cause ? { cause } : undefined,
  )
}

/** Opens a slice of a file, lends it to `use`, and closes it however that ends. */
export async function withFileBody(slice: FileSlice, use: (body: FileBody) => Promise<void>): Promise<void> {
  const { path, offset } = slice
  const file = await openFile(path)
  try {
    // Neither this nor the close waits for a disk, and a trip to the thread pool costs more than both.
    const stats = fstatSync(file)
    if (!stats.isFile()) throw fileError(path, 'it is not a regular file')
    const size = slice.count ?? stats.size - offset
    if (size < 0 || offset + size > stats.size) {
      throw fileError(path, `it has ${stats.size} bytes, so the range from byte ${offset} runs past its end`)
    }
    await use({ size, chunks: (start = 0, length = size) => readChunks(file, path, offset + start, length) })
  } finally {
    closeSync(file)
  }
}

function openFile(path: string): Promise<number> {
  return new Promise((resolve, reject) => {
    // Without O_NONBLOCK, opening a named pipe would hold a thread of the pool until something wrote to it.
    open(path, constants.O_RDONLY | (constants.O_NONBLOCK ?? 0), (error, file) => {
      if (error) reject(fileError(path, `it does not open (${error.code})`, error))
      else resolve(file)
    })
  })
}

async function* readChunks(
  file: number,
  path: string,
  offset: number,
  size: number,
): AsyncGenerator<Uint8Array> {
  const buffer = Buffer.allocUnsafe(Math.min(size, CHUNK_BYTES))
  for (let done = 0; done < size; ) {
    const bytesRead = await new Promise<number>((resolve, reject) => {
      const length = Math.min(buffer.length, size - done)
      read(file, buffer, 0, length, offset + done, (error, count) => (error ? reject(error) : resolve(count)))
    })
    if (bytesRead === 0) throw fileError(path, 'it became shorter while it was being sent')
    done += bytesRead
    yield buffer.subarray(0, bytesRead)
  }
}
