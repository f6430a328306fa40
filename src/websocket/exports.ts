export { type Broadcast, type BroadcastOptions, createBroadcast } from './broadcast.js'
export type { RedisClient } from './redis-clients.js'
export type { SocketSubscription } from './socket-subscriber.js'
export type { Subscription } from './subscription.js'
