import fc from 'fast-check'

/** The sizes of the pieces to cut, used in turn. */
export const cuts = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 })

export function split(bytes, sizes) {
  const pieces = []
  for (let at = 0; at < bytes.length; at += pieces.at(-1).length) {
    pieces.push(bytes.subarray(at, at + sizes[pieces.length % sizes.length]))
  }
  return pieces
}
