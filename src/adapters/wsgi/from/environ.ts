import { buildEnviron, type Environ } from '../../../environ/build-environ.js'
import { ignore } from '../../../protocol/promises.js'
import type { HttpScope } from '../../../protocol/scope.js'
import type { WsgiEnviron, WsgiInput } from '../types.js'
import { FileWrapper } from './file-wrapper.js'

/** The CGI variables of a request whose body has been measured, and so is no longer in chunks. */
export function measuredEnviron(scope: HttpScope, size: number): Environ {
  const { HTTP_TRANSFER_ENCODING: chunked, ...variables } = buildEnviron(scope)
  if (size > 0 || chunked || variables.CONTENT_LENGTH) variables.CONTENT_LENGTH = String(size)
  return variables
}

/** Adds the keys of PEP 3333 to the CGI variables. */
export function wsgiEnviron(
  variables: Environ,
  input: WsgiInput,
  log: (text: string) => void,
  multithread: boolean,
): WsgiEnviron {
  return {
    ...variables,
    'wsgi.version': [1, 0],
    'wsgi.url_scheme': variables.REQUEST_SCHEME,
    'wsgi.input': input,
    'wsgi.input_terminated': true,
    'wsgi.errors': {
      write: (text) => log(String(text)),
      writelines: (lines) => log([...lines].join('')),
      flush: ignore,
    },
    'wsgi.file_wrapper': (file, blockSize) => new FileWrapper(file, blockSize),
    'wsgi.multithread': multithread,
    'wsgi.multiprocess': false,
    'wsgi.run_once': false,
  }
}
