export const ENTRY_LIMITS = { timeout: 30_000 }

export interface FromEntryOptions {
  /** The program's arguments, as they would follow its file on a command line. */
  args?: readonly string[]
  /** Takes the server that asks for this port. Default: the first HTTP or HTTPS server that listens. */
  port?: number
  /** Milliseconds that the program may take to listen. Default 30000; 0 waits for ever. */
  timeout?: number
  /** Whether `req.url` leaves out `root_path`, the prefix of a mount. Default `true`. */
  stripPrefix?: boolean
}
