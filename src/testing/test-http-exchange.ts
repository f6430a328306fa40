import { FetchHttpExchange } from '../adapters/fetch/to/http-exchange.js'
import { withFileBody } from '../files/file-body.js'
import { ClientDisconnected, type Failure } from '../protocol/errors.js'
import { promptly } from '../protocol/fetch-response/promptly.js'
import type { HttpResponseBody, HttpResponseStart, HttpSendMessage } from '../protocol/messages.js'
import type { FileSlice } from '../protocol/pathsend.js'
import { deferred, ignore } from '../protocol/promises.js'
import type { Header } from '../protocol/scope.js'

/** A fetch host's exchange, with the extensions that fetch lacks. */
export class TestHttpExchange extends FetchHttpExchange {
  readonly earlyHints: string[] = []
  readonly trailers: Header[] = []
  /** Resolves with whether the response was sent to its end. */
  readonly completion = deferred<boolean>()
  /** The head waits for a file that follows it, so that one which does not open still gives a 500. */
  #heldHead: HttpResponseStart | undefined = undefined
  #transfer: Promise<void> | undefined = undefined

  override disconnect(error?: unknown): void {
    this.completion.resolve(false)
    super.disconnect(error)
  }

  protected override afterWrites(end: (failure?: Failure) => void, failure: Failure | undefined): void {
    if (this.#transfer) this.#transfer.catch(ignore).then(() => end(failure))
    else end(failure)
  }

  protected override write(message: HttpSendMessage): Promise<void> | undefined {
    const complete = this.state.phase === 'complete'
    switch (message.type) {
      case 'http.response.early_hint':
        if (this.state.phase === 'head' || this.#heldHead) this.earlyHints.push(...message.links)
        return undefined
      case 'http.response.start':
        this.#heldHead = message
        promptly(this.response).then(() => {
          if (!this.#transfer) this.#releaseHead()
        })
        return undefined
      case 'http.response.body':
        return this.#writeBody(message.body, complete)
      case 'http.response.pathsend':
        this.#transfer = this.#sendFile(this.state.file as FileSlice, complete)
        return this.#transfer
      case 'http.response.trailers':
        if (complete) this.trailers.push(...this.state.trailers)
        if (!this.#transfer) return this.#writeBody('', complete)
        this.#transfer = this.#transfer.then(() => this.#writeBody('', complete))
        return this.#transfer
      default:
        return undefined
    }
  }

  protected override cut(cause: unknown): void {
    if (!this.#transfer) this.#releaseHead()
    super.cut(cause)
  }

  #releaseHead(): void {
    if (this.#heldHead) super.write(this.#heldHead)
    this.#heldHead = undefined
  }

  #writeBody(body: HttpResponseBody['body'], last: boolean): Promise<void> | undefined {
    if (this.gone) throw new ClientDisconnected()
    this.#releaseHead()
    if (last) this.completion.resolve(true)
    return super.write({ type: 'http.response.body', body, more_body: !last })
  }

  async #sendFile(slice: FileSlice, last: boolean): Promise<void> {
    try {
      await withFileBody(slice, async (file) => {
        this.state.count(file.size, true)
        if (!this.state.bodyless) for await (const chunk of file.chunks()) await this.#writeBody(chunk, false)
      })
      await this.#writeBody('', last)
    } catch (error) {
      this.abandon(error)
      throw error
    }
  }
}
