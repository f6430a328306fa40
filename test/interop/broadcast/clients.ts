import { Redis } from 'ioredis'
import { createClient } from 'redis'

/** Each gives a client that is not connected. */
export const CLIENTS = {
  'node-redis': (url) => createClient({ url }),
  ioredis: (url) => new Redis(url, { lazyConnect: true }),
}
