#!/bin/sh
# Stands for a test whose tool is not installed: a skip, but a failure in CI.
echo "not installed: $1"
[ "${CI:-}" = true ] && exit 1
exit 77
