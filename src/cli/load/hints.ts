/** What a module's text gives away before it runs. Each errs towards how the command would treat any module. */
export interface Hints {
  /** Otherwise it is a program, and runs as the main module. */
  mayExportApp: boolean
  mayListen: boolean
  /** It asks whether it is the main module, so an import leaves out a part of it. */
  asksIfMain: boolean
  /** It is meant to be run, so a function that it exports is no reason to think that it will not listen. */
  isScript: boolean
}

// Compilers mark a module in the first two ways, whether or not it exports anything. The last is a route's path.
const NO_EXPORT =
  /Object\.defineProperty\(exports, ["']__esModule["']|\bexport \{\s*\}|["'`][\w/:-]*\/exports?\b/g
const NAMED_EXPORTS = /\bmodule\.exports\s*=\s*\{[\w\s,]*\}|\bexports\.\w+\s*=(?!=)/g
const APP_NAME = /\b(?:app|server|default|fetch)\b/
const APP_EXPORTS = [
  /\bexports\b/,
  /\bexport\s*(?:[*=]|\/[*/]|(?:const|let|var)\s*[{[])/,
  // A function without parameters is a program's `main`.
  /\bexport\s+default(?![\s\w]*\(\s*\)\s*\{)/,
  /\bexport\s*\{[^}]*\b(?:app|server|default)\b/,
  /\bexport\s+(?:\w+\s+){1,2}(?:app|server)\b/,
  /\bexport\s+(?:const|let|var)\b.*,\s*(?:app|server)\s*[=:]/s,
]

export function readHints(source: string): Hints {
  const text = source.replace(NO_EXPORT, '')
  const asksIfMain = /\b(?:require\.main|process\.mainModule|import\.meta\.main|process\.argv\[1\])/.test(
    text,
  )
  const mayListen = /\b(?:listen|serve|start(?:[A-Z]\w*)?)\)?\(/.test(text)
  return {
    // A program is best run once, and as the main module, so what looks like one gets a closer look.
    mayExportApp: asksIfMain || mayListen ? namesApp(text) : /\bexports?\b/.test(text),
    mayListen,
    asksIfMain,
    isScript: asksIfMain || /^#!|\bmodule\.parent\b/.test(text),
  }
}

function namesApp(text: string): boolean {
  const rest = text.replace(NAMED_EXPORTS, (found) => (APP_NAME.test(found) ? found : ''))
  return APP_EXPORTS.some((pattern) => pattern.test(rest))
}
