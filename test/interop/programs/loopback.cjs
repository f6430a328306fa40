// Some programs have no setting for their host. Loaded first, this keeps them on loopback.
const { Server } = require('node:net')

const { listen } = Server.prototype
Server.prototype.listen = function (first, ...rest) {
  if (/^\d+$/.test(first) && typeof rest[0] !== 'string')
    return listen.call(this, first, '127.0.0.1', ...rest)
  return listen.call(this, first, ...rest)
}
