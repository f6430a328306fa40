import { invalidMessage, outOfOrder } from '../errors.js'
import type { LifespanReceiveMessage, LifespanSendMessage } from '../messages.js'

export type LifespanPhase = 'new' | 'starting' | 'running' | 'stopping' | 'stopped'

const ANSWER = /^lifespan\.(startup|shutdown)\.(complete|failed)$/

/** The order of lifespan's two questions and their answers. */
export class LifespanState {
  phase: LifespanPhase = 'new'

  asked(message: LifespanReceiveMessage): void {
    this.phase = message.type === 'lifespan.startup' ? 'starting' : 'stopping'
  }

  advance(message: LifespanSendMessage): void {
    const [, question] = ANSWER.exec(message?.type) ?? []
    if (!question)
      throw invalidMessage('The type of a message', 'one that a lifespan scope takes', message?.type)
    const inTurn =
      question === 'startup' ? this.phase === 'new' || this.phase === 'starting' : this.phase === 'stopping'
    if (!inTurn) throw outOfOrder(message.type, `answer lifespan.${question} once, after you receive it`)
    this.phase = message.type === 'lifespan.startup.complete' ? 'running' : 'stopped'
  }
}
