#!/bin/sh
printf 'Content-Type: text/plain\n\n'
case "$PATH_INFO" in
  /down) head -c "$QUERY_STRING" /dev/zero | tr '\0' x ;;
  /up) sleep 0.3; wc -c ;;
  *) cat ;;
esac
