import type { PathParams } from '../protocol/scope.js'

type NameEnd = '/' | '.' | '-' | '{' | '}' | ':' | '*' | '@' | ',' | '~' | '\\'

type TakeName<Rest extends string, Name extends string = ''> = Rest extends `${infer Next}${infer Tail}`
  ? Next extends NameEnd
    ? Name
    : TakeName<Tail, `${Name}${Next}`>
  : Name

type Names<Pattern extends string, Sign extends string> = Pattern extends `${string}${Sign}${infer Rest}`
  ? TakeName<Rest> | Names<Rest, Sign>
  : never

type Named<Pattern extends string> = Record<Names<Pattern, ':'>, string> &
  Record<Names<Pattern, '*'>, string[]>

type WithoutOptional<Pattern extends string> = Pattern extends `${infer Before}{${string}}${infer After}`
  ? WithoutOptional<`${Before}/${After}`>
  : Pattern

/** The parameters that a pattern names, beside any from the mounts above it. */
export type ParamsOf<Pattern extends string> = PathParams &
  Named<WithoutOptional<Pattern>> &
  Partial<Named<Pattern>>
