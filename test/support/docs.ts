import { readdirSync, readFileSync } from 'node:fs'

export const PAGES = [
  'README.md',
  ...readdirSync('docs').flatMap((file) => (file.endsWith('.md') ? `docs/${file}` : [])),
]

/** The fenced code blocks of a page. */
export function codeBlocks(page) {
  const fences = readFileSync(page, 'utf8').matchAll(/^```(\w*)\n(.*?)^```$/gms)
  return Array.from(fences, ([, language, code], index) => ({ page, index, language, code }))
}

/** Every line of the shell blocks, without its comment. */
export const COMMANDS = PAGES.flatMap(codeBlocks)
  .filter(({ language }) => language === 'sh')
  .flatMap(({ code }) => code.trim().split('\n'))
  .map((line) => line.replace(/ +#.*/, ''))
