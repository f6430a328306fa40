/**
 * Gives `prototype` each member of `Native` that it lacks. Such a member runs on the object that `realOf` gives, so a
 * stand-in builds its real object only when someone asks for more than it can answer itself.
 */
export function delegate(
  prototype: object,
  Native: { prototype: object },
  realOf: (self: object) => object,
): void {
  for (const key of Reflect.ownKeys(Native.prototype)) {
    const { get, value, enumerable } = Object.getOwnPropertyDescriptor(
      Native.prototype,
      key,
    ) as PropertyDescriptor
    if (Object.hasOwn(prototype, key)) Object.defineProperty(prototype, key, { enumerable })
    else if (get || typeof value === 'function') {
      // The real object may override the member. Any other receiver has come here through `prototype` itself.
      const member = (self: object, real: object) =>
        Reflect.get(real === self ? Native.prototype : real, key, real)
      const delegated: PropertyDescriptor = get
        ? {
            get(this: object) {
              return member(this, realOf(this))
            },
          }
        : {
            writable: true,
            value(this: object, ...args: unknown[]) {
              const real = realOf(this)
              return member(this, real).apply(real, args)
            },
          }
      Object.defineProperty(prototype, key, { configurable: true, enumerable, ...delegated })
    }
  }
}

/** Lets a class take the place of a global one, whose instances still come from Node's own code, as from `fetch`. */
export function standFor(Substitute: object, Native: abstract new (...args: never[]) => object): void {
  function hasInstance(this: object, value: unknown): boolean {
    // A subclass inherits this, and must get the usual answer.
    return Function.prototype[Symbol.hasInstance].call(this === Substitute ? Native : this, value)
  }
  Object.defineProperty(Substitute, 'name', { value: Native.name })
  Object.defineProperty(Substitute, Symbol.hasInstance, { value: hasInstance, configurable: true })
}

/** Makes one `Headers` hold what another holds. */
export function copyHeaders(from: Headers, to: Headers): void {
  const [wanted, held] = [[...from], [...to]]
  const same = ([name, value]: [string, string], i: number): boolean =>
    held[i]?.[0] === name && held[i][1] === value
  if (wanted.length === held.length && wanted.every(same)) return
  for (const [name] of held) to.delete(name)
  for (const [name, value] of wanted) to.append(name, value)
}
