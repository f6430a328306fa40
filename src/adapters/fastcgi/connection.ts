import type { Buffer } from 'node:buffer'
import { connect, type NetConnectOpts, type Socket } from 'node:net'
import { AsgiError, codeOf, show } from '../../protocol/errors.js'
import { DONE, ignore } from '../../protocol/promises.js'
import { type Launch, type Responder, written } from '../gateway/responder.js'
import { MAX_CONTENT, RecordParser, requestRecords, STDERR, STDOUT, stdinHeader } from './records.js'

export interface Address {
  /** As the user wrote it. */
  text: string
  options: NetConnectOpts
}

// The protocol statuses of END_REQUEST (FastCGI 1.0, 5.5).
const COMPLETE = 0
const OVERLOADED = 2

const ADVICE: Record<string, string> = {
  ECONNREFUSED: 'Check that it is running, and listens there',
  ENOENT: 'Check that it is running, and listens there',
  EACCES: "Give this user access to the socket (php-fpm's listen.owner and listen.mode)",
}

/** One request on a connection of its own: PHP takes one at a time, and only closing the connection stops it. */
export class Connection implements Responder {
  readonly output: AsyncGenerator<Buffer, void>
  readonly ending = 'the FastCGI server ended the request'
  private readonly socket: Socket

  constructor(address: Address, launch: Launch) {
    this.socket = connect(address.options).on('error', ignore)
    this.socket.write(requestRecords(launch.variables, launch.hasBody))
    this.output = this.read(address.text, launch)
  }

  async write(chunk: Uint8Array): Promise<void> {
    const { socket } = this
    for (let at = 0; at < chunk.length && socket.writable; at += MAX_CONTENT) {
      const content = chunk.subarray(at, at + MAX_CONTENT)
      socket.cork()
      socket.write(stdinHeader(content.length))
      const sent = written(socket, content)
      socket.uncork()
      await sent
    }
  }

  endInput(): void {
    if (this.socket.writable) this.socket.write(stdinHeader(0))
  }

  finished(): Promise<void> {
    return DONE
  }

  stop(): Promise<void> {
    this.socket.destroy()
    return DONE
  }

  /** Ends at END_REQUEST, as PHP sends no empty STDOUT record. Leaving the loop closes the socket. */
  private async *read(address: string, { stderr }: Launch): AsyncGenerator<Buffer, void> {
    const parser = new RecordParser()
    try {
      for await (const chunk of this.socket) {
        for (const { type, content } of parser.push(chunk)) {
          if (type === STDOUT) yield content
          else if (type === STDERR) stderr.write(content)
          else return this.conclude(content[4])
        }
      }
      throw new Error('it closed the connection before the end of the request. Its own log may say why')
    } catch (cause) {
      throw failure(address, cause as Error)
    } finally {
      stderr.end()
    }
  }

  private conclude(status: number | undefined): void {
    this.socket.destroy()
    if (status === OVERLOADED) throw Object.assign(new Error('it is overloaded'), { code: 'EAGAIN' })
    if (status !== COMPLETE) throw new Error(`it refused the request with protocol status ${status}`)
  }
}

function failure(address: string, cause: Error): AsgiError {
  const server = `The FastCGI server at ${show(address)}`
  const code = codeOf(cause) ?? ''
  // A unix socket whose backlog is full refuses with EAGAIN.
  if (code === 'EAGAIN') {
    const message = `${server} is overloaded. Give it more workers or a longer backlog.`
    return new AsgiError('ERR_ASGI_CGI_BUSY', message, { cause })
  }
  const why = [cause.message || code, ADVICE[code]].filter(Boolean).join('. ')
  return new AsgiError('ERR_ASGI_UPSTREAM', `${server} failed: ${why}.`, { cause })
}
