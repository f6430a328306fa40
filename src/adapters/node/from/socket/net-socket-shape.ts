import { Socket } from 'node:net'
import { Duplex } from 'node:stream'

function findProperty(object: object | null, key: PropertyKey): PropertyDescriptor | undefined {
  if (object === null) return undefined
  return Object.getOwnPropertyDescriptor(object, key) ?? findProperty(Object.getPrototypeOf(object), key)
}

/** A `Duplex` that is an `instanceof net.Socket`. The members of that class need a handle, so each is hidden. */
export class SocketLike extends Duplex {
  static {
    const { prototype } = SocketLike
    for (const key of Reflect.ownKeys(Socket.prototype)) {
      const hidden = { value: undefined, writable: true, configurable: true }
      Object.defineProperty(prototype, key, findProperty(prototype, key) ?? hidden)
    }
    Object.setPrototypeOf(prototype, Socket.prototype)
  }
}
