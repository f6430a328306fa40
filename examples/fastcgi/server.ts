// A PHP site with a front controller under /blog. Start php-fpm, or `php-cgi -b 127.0.0.1:9000`, first.
import { fromFastCgi, mount, router, serve } from 'asgi-bridge'

const blog = fromFastCgi({
  address: process.env.FASTCGI_ADDRESS ?? '127.0.0.1:9000',
  root: new URL('public', import.meta.url),
  index: 'index.php',
})

const { url } = await serve(router([mount('/blog', blog)]), { port: Number(process.env.PORT ?? 8000) })
console.log(`Try ${url}/blog/posts/1`)
