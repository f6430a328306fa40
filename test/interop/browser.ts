import { execFileSync } from 'node:child_process'
import { chromium } from 'playwright-core'
import { onTestFinished } from 'vitest'

/** The system's Chromium, headless, for the length of the test. */
export async function openBrowser() {
  const browser = await chromium.launch({
    executablePath: execFileSync('sh', ['-c', 'command -v chromium'], { encoding: 'utf8' }).trim(),
    args: [
      '--disable-gpu',
      '--disable-quic',
      '--disable-background-networking',
      '--disable-component-update',
    ],
  })
  onTestFinished(() => browser.close())
  return browser
}
