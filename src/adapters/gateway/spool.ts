import { readSync } from 'node:fs'
import { type FileHandle, open, unlink } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { EMPTY } from '../../protocol/bytes.js'
import { AsgiError } from '../../protocol/errors.js'
import { ignore } from '../../protocol/promises.js'
import type { RequestReader } from '../../protocol/request-reader.js'

export interface SpoolOptions {
  /** A request body that must be measured stays in memory up to this size, then goes to disk. Default 1 MiB. */
  spoolMemoryBytes?: number
  /** Past this size, a request body that must be measured is refused with 413. Default 1 GiB. */
  maxSpoolBytes?: number
}

export type SpoolLimits = Required<SpoolOptions>

export const SPOOL_LIMITS: SpoolLimits = { spoolMemoryBytes: 2 ** 20, maxSpoolBytes: 2 ** 30 }

/** The code of the error that callers answer with 413. */
export const SPOOL_TOO_LARGE = 'ERR_ASGI_SPOOL_TOO_LARGE'

/** The body's bytes, or the descriptor of its file. Either can be posted to a worker thread. */
export type SpoolStore = Uint8Array | number

/** A whole request body, of known size. */
export interface Spool {
  readonly size: number
  readonly store: SpoolStore
  /** The body from its start, in pieces that the caller may keep. It can be read again. */
  chunks(): AsyncGenerator<Uint8Array, void>
  /** Frees the file, after which nobody may read `store`. Never rejects, and may be called twice. */
  dispose(): Promise<void>
}

const CHUNK_BYTES = 64 * 1024

/**
 * Reads a request body to its end. If that fails, nothing is left to dispose of.
 * A `declared` size over the limit is refused before the client sends it.
 */
export async function spoolBody(reader: RequestReader, limits: SpoolLimits, declared = 0): Promise<Spool> {
  checkSize(declared, limits)
  const pending = new Accumulator()
  let file: FileHandle | undefined
  let size = 0
  try {
    for (let chunk = await reader.read(); chunk; chunk = await reader.read()) {
      size += chunk.byteLength
      checkSize(size, limits)
      pending.add(chunk)
      if (pending.size > limits.spoolMemoryBytes) {
        file ??= await openUnlinked().catch(cannotStore)
        await file.appendFile(pending.take()).catch(cannotStore)
      }
    }
    if (!file) return inMemory(pending.take())
    await file.appendFile(pending.take()).catch(cannotStore)
    return onDisk(file, size)
  } catch (error) {
    await file?.close().catch(ignore)
    throw error
  }
}

/** A copy of `length` bytes of a body, which must have them. It blocks, and works on any thread. */
export function readSpoolSync(store: SpoolStore, position: number, length: number): Buffer {
  if (typeof store !== 'number') return Buffer.from(store.subarray(position, position + length))
  const bytes = Buffer.allocUnsafe(length)
  return bytes.subarray(0, readSync(store, bytes, 0, length, position))
}

/** Gathers pieces in one buffer, as a list of a million one-byte pieces would weigh a hundred times their size. */
class Accumulator {
  size = 0
  private bytes = EMPTY

  add(chunk: Uint8Array): void {
    const size = this.size + chunk.byteLength
    if (size > this.bytes.byteLength) {
      const grown = new Uint8Array(Math.max(size, 2 * this.size))
      grown.set(this.bytes.subarray(0, this.size))
      this.bytes = grown
    }
    this.bytes.set(chunk, this.size)
    this.size = size
  }

  /** What has been gathered. The next `add` overwrites it. */
  take(): Uint8Array {
    const taken = this.bytes.subarray(0, this.size)
    this.size = 0
    return taken
  }
}

function inMemory(bytes: Uint8Array): Spool {
  return {
    size: bytes.byteLength,
    store: bytes,
    async *chunks() {
      for (let at = 0; at < bytes.byteLength; at += CHUNK_BYTES) yield bytes.subarray(at, at + CHUNK_BYTES)
    },
    dispose: async () => {},
  }
}

function onDisk(file: FileHandle, size: number): Spool {
  return {
    size,
    store: file.fd,
    async *chunks() {
      for (let at = 0; at < size; at += CHUNK_BYTES) {
        const bytes = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, size - at))
        const { bytesRead } = await file.read(bytes, 0, bytes.byteLength, at)
        yield bytes.subarray(0, bytesRead)
      }
    },
    dispose: () => file.close().catch(ignore),
  }
}

/** A file with no name, which the system frees even if the process is killed. */
async function openUnlinked(): Promise<FileHandle> {
  const path = join(tmpdir(), `asgi-bridge-${crypto.randomUUID()}`)
  const file = await open(path, 'wx+', 0o600)
  try {
    await unlink(path)
  } catch (error) {
    await file.close()
    throw error
  }
  return file
}

function checkSize(size: number, { maxSpoolBytes }: SpoolLimits): void {
  if (size <= maxSpoolBytes) return
  throw new AsgiError(
    SPOOL_TOO_LARGE,
    `A request body that must be measured may have ${maxSpoolBytes} bytes, but this one has at least ${size}. Raise maxSpoolBytes to take it.`,
  )
}

function cannotStore(cause: Error): never {
  throw new AsgiError(
    'ERR_ASGI_SPOOL_FAILED',
    `Cannot store a request body in ${tmpdir()} (${cause.message}). Set TMPDIR to a writable folder with room.`,
    { cause },
  )
}
