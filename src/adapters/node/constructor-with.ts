export type Base = { prototype: object } & (new (...args: never[]) => object)
export type Construct = (argument: object, options?: object) => object

/**
 * Makes instances of `base` whose prototype is `prototype` from the start. Express then has nothing to swap, and the
 * objects keep one shape, which is most of what makes a wrapped app fast.
 */
export function constructorWith(base: Base, prototype: object): Construct {
  function Message(this: object, argument: object, options?: object): void {
    Reflect.apply(base, this, [argument, options])
  }
  Message.prototype = prototype
  // V8 sizes an object by the chain of its constructor. One that is too small becomes a slow dictionary.
  Object.setPrototypeOf(Message, base)
  // A class cannot be called, and Bun's functions return an object of their own.
  if ('Bun' in globalThis || /^class\b/.test(Function.prototype.toString.call(base))) {
    return (argument, options) => Reflect.construct(base, [argument, options], Message)
  }
  return (argument, options) =>
    new (Message as unknown as new (...args: Parameters<Construct>) => object)(argument, options)
}
