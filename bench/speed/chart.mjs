const ROW = 20
const LABELS = 430
const SCALE = 130
const COLOURS = ['#1f5fbf', '#e08a1e']

const escapeXml = (text) => text.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`)

/** A bar for each result's median ratio, in a colour for each version of Node, as SVG. */
export function chart(results) {
  const versions = [...new Set(results.map(({ node }) => node))]
  const groups = [...new Set(results.map(({ title }) => title))]
  const width = LABELS + SCALE * Math.max(...results.map(({ median }) => median)) + 50
  const height = 50 + groups.length * (ROW + 8)
  const text = (x, y, content, extra = '') =>
    `<text x="${x.toFixed(0)}" y="${y}"${extra}>${escapeXml(content)}</text>`
  const bar = (x, y, length, version) =>
    `<rect x="${x}" y="${y}" width="${length.toFixed(0)}" height="${ROW / 2}" fill="${COLOURS[version]}"/>`

  const parts = versions.flatMap((node, i) => [
    bar(10 + i * 90, 10, 10, i),
    text(25 + i * 90, 19, `Node ${node}`),
  ])
  for (const [index, title] of groups.entries()) {
    const top = 36 + index * (ROW + 8)
    parts.push(text(LABELS - 8, top + 14, title, ' text-anchor="end"'))
    for (const { node, median } of results.filter((result) => result.title === title)) {
      const y = top + (versions.indexOf(node) * ROW) / 2
      parts.push(bar(LABELS, y, median * SCALE, versions.indexOf(node)))
      parts.push(text(LABELS + median * SCALE + 4, y + 9, median.toFixed(2), ' font-size="10"'))
    }
  }
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width.toFixed(0)} ${height}" font-family="sans-serif" font-size="12">
<title>Work per server CPU second, as a ratio to each peer</title>
<rect width="100%" height="100%" fill="#fff"/>
<path d="M${LABELS + SCALE} 26V${height - 10}" stroke="#999" stroke-dasharray="3"/>
${text(LABELS + SCALE, 19, 'the peer = 1', ' text-anchor="middle"')}
${parts.join('\n')}
</svg>
`
}
