import { consumer, router, validate, websocket } from 'asgi-bridge'

/** A consumer that has accepted when `handler` is called. */
export const accepting = (handler, options) =>
  validate(
    consumer(async (socket) => {
      await socket.accept()
      await handler(socket)
    }, options),
  )

/** At `/:topic`, a websocket that is subscribed by the time it opens, and publishes what it gets. */
export const rooms = (broadcast) =>
  router([
    websocket(
      '/:topic',
      consumer(async (socket) => {
        await socket.subscribe(broadcast, socket.params.topic)
        await socket.accept()
        for await (const message of socket) await broadcast.publish(socket.params.topic, message)
      }),
    ),
  ])
