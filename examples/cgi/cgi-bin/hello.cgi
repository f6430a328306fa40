#!/bin/sh
printf 'Content-Type: text/plain; charset=utf-8\n\n'
printf 'Hello from %s\n' "$SCRIPT_NAME"
printf 'The rest of the path is %s\n' "$PATH_INFO"
