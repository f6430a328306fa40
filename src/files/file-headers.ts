import type { Stats } from 'node:fs'
import { extname } from 'node:path'
import { mimes } from 'mrmime'
import { type HeadersLike, invalidOption } from '../protocol/errors.js'
import { getHeader, toHeaderPairs } from '../protocol/headers.js'
import { withLimits } from '../protocol/limits.js'
import type { OptionTypes } from '../protocol/options.js'
import type { Header } from '../protocol/scope.js'

export interface SendFileOptions {
  /** Milliseconds for which any cache may use the file without asking. Default 0: `Cache-Control: no-cache`. */
  maxAge?: number
  /** Adds `immutable` to a `maxAge`, for files whose name changes with their content. Default `false`. */
  immutable?: boolean
  /** More headers, or a function of the file's path that gives them. They replace ours of the same name. */
  headers?: HeadersLike | ((path: string) => HeadersLike | undefined)
}

export const SEND_FILE_OPTIONS: OptionTypes<SendFileOptions> = {
  maxAge: 'checked',
  immutable: 'boolean',
  headers: 'checked',
}

/** The headers that describe a file, whichever part of it is sent. */
export type DescribeFile = (path: string, stats: Stats) => Header[]

// `mrmime` leaves out every vendor and `x-` type. These are the ones that sites serve.
const MORE_TYPES: Record<string, string> = {
  '7z': 'application/x-7z-compressed',
  apk: 'application/vnd.android.package-archive',
  avi: 'video/x-msvideo',
  bz2: 'application/x-bzip2',
  deb: 'application/vnd.debian.binary-package',
  docx: 'application/vnd.openxmlformats-officedocument.wordprocessingml.document',
  eot: 'application/vnd.ms-fontobject',
  flac: 'audio/flac',
  flv: 'video/x-flv',
  ico: 'image/vnd.microsoft.icon',
  kml: 'application/vnd.google-earth.kml+xml',
  m3u8: 'application/vnd.apple.mpegurl',
  m4v: 'video/x-m4v',
  mkv: 'video/x-matroska',
  odp: 'application/vnd.oasis.opendocument.presentation',
  ods: 'application/vnd.oasis.opendocument.spreadsheet',
  odt: 'application/vnd.oasis.opendocument.text',
  ppt: 'application/vnd.ms-powerpoint',
  pptx: 'application/vnd.openxmlformats-officedocument.presentationml.presentation',
  rar: 'application/vnd.rar',
  sass: 'text/x-sass',
  scss: 'text/x-scss',
  srt: 'application/x-subrip',
  tar: 'application/x-tar',
  wmv: 'video/x-ms-wmv',
  xls: 'application/vnd.ms-excel',
  xlsx: 'application/vnd.openxmlformats-officedocument.spreadsheetml.sheet',
  xz: 'application/x-xz',
}
const BYTES = 'application/octet-stream'
// RFC 9111, 1.2.2.
const MAX_SECONDS = 2 ** 31

/** The media type that a file's extension stands for, if it says more than "some bytes". */
export function knownMediaType(path: string): string | undefined {
  const extension = extname(path).slice(1).toLowerCase()
  const type = MORE_TYPES[extension] ?? mimes[extension]
  // Both tables inherit `constructor`.
  return typeof type === 'string' && type !== BYTES ? type : undefined
}

function mediaType(path: string): string {
  const type = knownMediaType(path) ?? BYTES
  return type.startsWith('text/') ? `${type}; charset=utf-8` : type
}

/** Checks the options once, for any number of files. */
export function fileDescriber(options: SendFileOptions): DescribeFile {
  const { maxAge } = withLimits({ maxAge: 0 }, options)
  const { immutable, headers = [] } = options
  if (typeof headers !== 'function' && (typeof headers !== 'object' || headers === null)) {
    throw invalidOption('headers', 'an object, a list of pairs or a function that gives one', headers)
  }
  const seconds = Math.min(Math.floor(maxAge / 1000), MAX_SECONDS)
  const caching = seconds === 0 ? 'no-cache' : `public, max-age=${seconds}${immutable ? ', immutable' : ''}`
  const fixed = typeof headers === 'function' ? [] : toHeaderPairs(headers)

  return (path, { size, mtimeMs }) => {
    const ours: Header[] = [
      ['content-type', mediaType(path)],
      ['etag', `"${size.toString(36)}-${Math.round(mtimeMs * 1000).toString(36)}"`],
      // A file from the future counts as changed now (RFC 9110, 8.8.2.1).
      ['last-modified', new Date(Math.min(mtimeMs, Date.now())).toUTCString()],
      ['cache-control', caching],
      ['accept-ranges', 'bytes'],
    ]
    const theirs = typeof headers === 'function' ? toHeaderPairs(headers(path)) : fixed
    if (theirs.length === 0) return ours
    return [
      ...ours.filter(([name]) => getHeader(theirs, name) === undefined),
      ...theirs.filter(([name]) => name !== 'content-length'),
    ]
  }
}
