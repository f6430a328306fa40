import type { ChildProcess } from 'node:child_process'
import { setTimeout as sleep } from 'node:timers/promises'

/** Windows has no process groups, so there only the program itself is ended. */
export const HAS_GROUPS = globalThis.process?.platform !== 'win32'

const GRACE_MS = 1000
const POLL_MS = 10

const watched = /* @__PURE__ */ new Set<ChildProcess>()

/** Whether there was anyone to signal. */
function signalGroup(leader: ChildProcess, signal: NodeJS.Signals | 0): boolean {
  try {
    return HAS_GROUPS ? process.kill(-(leader.pid as number), signal) : leader.kill(signal)
  } catch {
    return false
  }
}

function killWatched(): void {
  for (const leader of watched) signalGroup(leader, 'SIGKILL')
}

/** A group of its own would outlive this process, so it is killed if we exit first. Gives what undoes that. */
export function killAtExit(leader: ChildProcess): () => void {
  if (watched.size === 0) process.on('exit', killWatched)
  watched.add(leader)
  return () => {
    if (watched.delete(leader) && watched.size === 0) process.off('exit', killWatched)
  }
}

/** SIGTERM lets programs such as git remove their lock files. What is left after a second gets SIGKILL. */
export async function endGroup(leader: ChildProcess): Promise<void> {
  const deadline = performance.now() + GRACE_MS
  for (let alive = signalGroup(leader, 'SIGTERM'); alive; alive = signalGroup(leader, 0)) {
    if (performance.now() > deadline) return void signalGroup(leader, 'SIGKILL')
    await sleep(POLL_MS)
  }
}
