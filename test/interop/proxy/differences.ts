const all = (outcome, ...titles) => Object.fromEntries(titles.map((title) => [title, outcome]))
const PASSED = { status: 200 }
const REFUSED = { status: 502 }

/**
 * Where `fromProxy` differs from nginx: the first cell of the row in docs/proxy.md, and what each of its cases gives
 * through `fromProxy`. With `agreesLater`, releases of nginx after 1.22 may do as we do.
 */
export const DIFFERENCES = [
  {
    row: 'A target with a bad escape, `%00` or a leading `..`, and `OPTIONS *`',
    cases: all(PASSED, 'the target /%zz', 'the target /%00', 'the target /../a', 'OPTIONS *'),
  },
  {
    row: "A request's trailers",
    cases: { 'trailers of a request': { trailers: ['x-sum', '1'] } },
  },
  {
    row: "A client's `Forwarded`, `SCRIPT_NAME` or `X_Forwarded_For`",
    cases: all(PASSED, 'forwarded headers in disguise'),
  },
  {
    row: 'A header that `Connection` names',
    cases: all(
      PASSED,
      'a request header that Connection names',
      'a header that Connection names',
      'an offer to upgrade',
    ),
    agreesLater: true,
  },
  {
    row: "Unusual punctuation in the name of a response's header",
    cases: { 'odd names': { headers: { "!#$%&'*+.^`|~": ['4'] } } },
  },
  {
    row: 'A 1xx before a plain response or a 101',
    cases: {
      ...all(PASSED, 'a 100 that nobody asked for, to a GET', 'a 102 and a 103, to a GET'),
      'a 100 before the 101': { status: 101, client: { code: 1000 } },
    },
    agreesLater: true,
  },
  {
    row: 'A `Content-Length` on a 204',
    cases: { 'a 204 with a length': { status: 204, declared: undefined } },
    agreesLater: true,
  },
  {
    row: 'A malformed status line, or lines that end in LF alone',
    cases: all(
      REFUSED,
      'a control character in the reason',
      'a status of two digits',
      'no head at all',
      'lines that end in LF alone',
    ),
    agreesLater: true,
  },
  {
    row: 'A `Content-Length` that is repeated, no number or beside chunks; a transfer coding other than `chunked`',
    cases: all(
      REFUSED,
      'a length that is repeated',
      'a length that is no number',
      'a length beside chunks',
      'a transfer coding beside chunked',
    ),
    agreesLater: true,
  },
  {
    row: 'A 101 with a wrong key, or a subprotocol that was not offered',
    cases: all(REFUSED, 'a 101 with the wrong key', 'a subprotocol that was not offered'),
  },
  {
    row: 'A frame that breaks the WebSocket protocol',
    cases: { 'text that is no UTF-8': { client: { code: 1006, messages: [] } } },
  },
  {
    row: 'Websocket pings and compression',
    cases: {
      'an offer of compression': { status: 101, client: { code: 1000 } },
      'a ping, from the server': { client: { pings: [], code: 1000 } },
      'a ping, from the client': { server: { pings: [], code: 1000 } },
    },
  },
  {
    row: 'An open websocket that is silent for `timeout`',
    cases: { 'silence for longer than the timeout': { client: { code: 1000 } } },
  },
]
