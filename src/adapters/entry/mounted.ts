import { channel, subscribe } from 'node:diagnostics_channel'

// The command and the app that it loads may each have their own copy of this module.
const CHANNEL = 'asgi-bridge.entry.mounted'

/** Tells the command that its app runs a program, which shares the process and its signals. */
export function announceMounted(): void {
  channel(CHANNEL).publish(undefined)
}

export function onMounted(callback: () => void): void {
  subscribe(CHANNEL, callback)
}
